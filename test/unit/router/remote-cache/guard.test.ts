import { reaches } from '../../../../src/router/remote-cache/guard.ts';

const s3 = { s3: { bucket: 'pool' } };
const azblob = { azblob: { container: 'pool' } };
const registry = { registry: { repository: 'acme/cache' } };
const key = { access_key_id: 'id', secret_access_key: 'secret' };

test.each([
  ['s3', {}, s3, true],
  ['s3', { bucket: 'other', secret_access_key: 'secret' }, s3, true],
  ['s3', { bucket: 'pool', ...key }, s3, true],
  ['s3', { bucket: 'other', ...key }, s3, false],
  ['s3', {}, azblob, false],
  ['azblob', { container: 'other' }, azblob, true],
  ['azblob', { container: 'pool', ...key }, azblob, true],
  ['azblob', { container: 'other', ...key }, azblob, false],
  ['registry', { ref: 'index.docker.io/acme/cache:vault' }, registry, true],
  ['registry', { ref: `acme/cache@sha256:${'0'.repeat(64)}` }, registry, true],
  ['registry', { ref: 'acme/cache/own' }, registry, false],
  ['registry', { ref: '' }, registry, false],
  ['local', { dest: 'pool' }, s3, false],
])('a cache of the type %s with %j reaches %j: %s', (type, attrs, store, expected) => {
  expect(reaches({ type, attrs }, store)).toBe(expected);
});
