import { decode, encode, GatewaySolveRequestSchema, SolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { addToGatewaySolve, addToSolve, contextKey, namespaceOf } from '../../../src/router/build/additions.ts';
import { cacheName } from '../../../src/router/remote-cache/entries.ts';

const namespaceArgument = 'build-arg:BUILDKIT_CACHE_MOUNT_NS';
const ours = { type: 's3', attrs: { name: 'shop' } };
const additions = { namespace: 'shop', cacheImport: ours, cacheExport: ours };
const oursAsJson = '{"Type":"s3","Attrs":{"name":"shop"}}';

function merged(add, schema, fields) {
  const bytes = encode(schema, fields);
  const parts = add(bytes, decode(schema, bytes), additions);
  expect(parts).toContain(bytes);
  return decode(schema, Buffer.concat(parts));
}

test.each([
  ['none', {}, { [namespaceArgument]: 'shop', 'cache-imports': `[${oursAsJson}]` }],
  ['a namespace', { [namespaceArgument]: 'mine' }, { [namespaceArgument]: 'mine' }],
  ['an empty namespace', { [namespaceArgument]: '' }, { [namespaceArgument]: '' }],
  ['an import', { 'cache-imports': '[{"Type":"gha"}]' }, { 'cache-imports': `[{"Type":"gha"},${oursAsJson}]` }],
  ['a broken import', { 'cache-imports': '{' }, { 'cache-imports': '{' }],
])("a client's options (%s) are merged with ours, wherever it names the frontend", (_, options, expected) => {
  const frontend = 'dockerfile.v0';
  expect(
    merged(addToGatewaySolve, GatewaySolveRequestSchema, { frontend, frontendOpt: options }).frontendOpt,
  ).toMatchObject(expected);
  expect(merged(addToSolve, SolveRequestSchema, { frontend, frontendAttrs: options }).frontendAttrs).toMatchObject(
    expected,
  );
});

test("our export comes before the client's", () => {
  const { cache } = merged(addToSolve, SolveRequestSchema, { cache: { exports: [{ type: 'local' }] } });
  expect(cache.exports.map(({ type }) => type)).toEqual(['s3', 'local']);
});

test('a context key is stable only for one named repo and one directory', () => {
  const repo = (key, source = 'vcs') => ({ key, source });
  const keys = [repo('a'), repo('b'), repo('ci', 'client'), repo('ci', 'client'), undefined, undefined].map((one) =>
    contextKey(one, 'dir'),
  );
  expect(new Set([...keys, contextKey(repo('a'), 'other')]).size).toBe(7);
  expect(contextKey(repo('a'), 'dir')).toBe(keys[0]);
});

test('namespaces have no slash, and stay apart', () => {
  expect(['a/b', 'a%2Fb'].map(namespaceOf)).toEqual(['a%2Fb', 'a%252Fb']);
});

test('cache names are image tags, and differ by repo, target, architecture, platform, file and directory', () => {
  const variants = [
    {},
    { target: 'test' },
    { platform: 'linux/arm64' },
    { filename: 'Other' },
    { 'vcs:localdir:context': 'api' },
    { context: 'https://host/repo.git#main:web' },
  ];
  const names = [
    ...variants.map((attrs) => cacheName('acme/shop', attrs, 'amd64')),
    cacheName('acme/shop', {}, 'arm64'),
    ...['acme-shop', '../..', 'é;'.repeat(80)].map((key) => cacheName(key, { target: 't'.repeat(200) }, 'amd64')),
  ];
  expect(new Set(names).size).toBe(names.length);
  for (const name of names) expect(name).toMatch(/^\w[\w.-]{0,127}$/);
  expect(cacheName('acme/shop', { filename: 'Dockerfile', 'vcs:localdir:context': '.' }, 'amd64')).toBe(names[0]);
});
