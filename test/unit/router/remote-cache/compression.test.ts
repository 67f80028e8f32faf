import { create } from '@bufbuild/protobuf';
import { SolveRequestSchema } from '../../../../src/buildkit/messages.ts';
import { compressionOf } from '../../../../src/router/remote-cache/compression.ts';

const output = (type, attrs = {}) => ({ exporters: [{ type, attrs }] });

test.each([
  [{}, {}, undefined],
  [output('local'), {}, undefined],
  [output('image'), {}, 'default'],
  [output('docker', { compression: 'gzip' }), {}, 'default'],
  [{ legacyExporter: 'oci' }, {}, 'default'],
  [output('image', { compression: 'zstd' }), {}, 'own'],
  [output('image', { 'compression-level': '9' }), {}, 'own'],
  [{ ...output('image'), cache: { exports: [{ type: 'registry', attrs: { compression: 'zstd' } }] } }, {}, 'own'],
  [output('image'), { 'attest:provenance': 'mode=min,inline-only=true' }, 'default'],
  [output('image'), { 'attest:provenance': 'disabled=true' }, 'default'],
  [output('local'), { 'attest:provenance': 'mode=max' }, 'own'],
  [output('image'), { 'attest:provenance': '' }, 'own'],
  [output('image'), { 'build-arg:BUILDKIT_ATTEST_PROVENANCE': 'mode=max' }, 'own'],
])('the compression of %j with %j is %s', (solve, options, compression) => {
  expect(compressionOf(create(SolveRequestSchema, solve), options)).toBe(compression);
});
