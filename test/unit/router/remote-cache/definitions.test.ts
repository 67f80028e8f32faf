import { DefinitionSchema, DefinitionSourcesSchema, encode } from '../../../../src/buildkit/messages.ts';
import { isRepeatable, usingCache } from '../../../../src/router/remote-cache/definitions.ts';

const commit = 'a'.repeat(40);
const reading = (identifier, attrs = {}) =>
  encode(DefinitionSourcesSchema, { ops: [{}, { source: { identifier, attrs } }] });

const repeatable = (definition) => isRepeatable(definition, ['this-session']);

test.each([
  ['git://github.com/acme/shop.git', {}, false],
  ['git://github.com/acme/shop.git#main:api', {}, false],
  [`git://github.com/acme/shop.git#${commit}:api`, {}, true],
  ['https://example.com/latest.tar.gz', {}, false],
  ['https://example.com/latest.tar.gz', { 'http.checksum': 'sha256:ab' }, true],
  ['docker-image://docker.io/library/busybox:latest', {}, false],
  ['docker-image://docker.io/library/busybox:latest@sha256:ab', {}, true],
  ['local://context', { 'local.session': 'this-session' }, true],
  ['local://context', { 'local.session': 'another' }, false],
  ['local://context', { 'local.unique': 'drawn when it was saved' }, false],
  ['future://kind-of-source', {}, false],
])('%s with %j gives the same to any build that has it: %s', (identifier, attrs, expected) => {
  expect(repeatable(reading(identifier, attrs))).toBe(expected);
});

test('a step that ignores the cache does not, and is exported as one that uses it', () => {
  const ops = reading('local://context', { 'local.session': 'this-session' });
  const definition = Buffer.concat([ops, encode(DefinitionSchema, { metadata: { step: { ignoreCache: true } } })]);
  expect([definition, usingCache(definition)].map(repeatable)).toEqual([false, true]);
  expect(Buffer.from(usingCache(definition)).includes(ops)).toBe(true);
});
