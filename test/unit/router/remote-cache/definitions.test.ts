import { DefinitionSchema, DefinitionSourcesSchema, encode } from '../../../../src/buildkit/messages.ts';
import { goesStale, usingCache } from '../../../../src/router/remote-cache/definitions.ts';

const commit = 'a'.repeat(40);
const reading = (identifier, attrs = {}) =>
  encode(DefinitionSourcesSchema, { ops: [{}, { source: { identifier, attrs } }] });

test.each([
  ['git://github.com/acme/shop.git', {}, true],
  ['git://github.com/acme/shop.git#main:api', {}, true],
  [`git://github.com/acme/shop.git#${commit}:api`, {}, false],
  ['git://github.com/acme/shop.git#main', { 'git.checksum': commit }, false],
  ['https://example.com/latest.tar.gz', {}, true],
  ['https://example.com/latest.tar.gz', { 'http.checksum': 'sha256:ab' }, false],
  ['http://buildkit-session/x1y2', {}, false],
  ['docker-image://docker.io/library/busybox:latest', {}, true],
  ['docker-image://docker.io/library/busybox:latest@sha256:ab', {}, false],
  ['local://context', {}, false],
])('%s with %j goes stale: %s', (identifier, attrs, expected) => {
  expect(goesStale(reading(identifier, attrs))).toBe(expected);
});

test('a step that ignores the cache goes stale, and is exported as one that does not', () => {
  const ops = reading('local://context');
  const definition = Buffer.concat([ops, encode(DefinitionSchema, { metadata: { step: { ignoreCache: true } } })]);
  expect([definition, usingCache(definition)].map(goesStale)).toEqual([true, false]);
  expect(Buffer.from(usingCache(definition)).includes(ops)).toBe(true);
});
