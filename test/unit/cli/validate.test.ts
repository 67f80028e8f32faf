import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { validate } from '../../../src/cli/validate.ts';
import { tempDir } from '../../support/cleanup.ts';

const resource = (kind, name, rest) =>
  `apiVersion: buildkitpool.dev/v1alpha1\nkind: ${kind}\nmetadata:\n  name: ${name}\n${rest}`;
const pool = (spec) => resource('BuildkitPool', 'web', `spec:\n${spec}`);
const client = resource('BuildkitClient', 'agents', 'spec:\n  poolRef: { name: web }\n');
const namespace = 'apiVersion: v1\nkind: Namespace\nmetadata: { name: builds }\n';
const routerFile = /```yaml\n(.*?)```/s.exec(readFileSync('docs/standalone.md', 'utf8'))[1];
const clean = pool('  replicas: 3\n  storage:\n    size: 80Gi\n');

/** What it prints, or its error. */
async function outcome(content, flags = { output: 'json' }) {
  const dir = tempDir({ 'f.yaml': content });
  const log = import.meta.jest.spyOn(console, 'log').mockImplementation(() => {});
  const text = await validate([join(dir, 'f.yaml')], flags).then(
    () => log.mock.calls.join('\n'),
    (error) => error.message,
  );
  log.mockRestore();
  return text.replaceAll(`${dir}/`, '');
}

test('it prints a pool and a router file with their defaults', async () => {
  expect(JSON.parse(await outcome(clean)).spec).toMatchObject({
    replicas: 3,
    storage: { size: '80Gi' },
    builder: { maxBuilds: 8 },
  });
  expect(JSON.parse(await outcome(routerFile))).toMatchObject({ admins: ['ops'], routing: { waitForHome: '30s' } });
});

test('it says which documents it checked', async () => {
  const file = [namespace, clean, client].join('---\n');
  expect((await outcome(file, {})).split('\n')).toEqual([
    'f.yaml: Namespace builds is not ours, and was not checked',
    'f.yaml: BuildkitPool web is valid',
    'f.yaml: BuildkitClient agents is valid',
  ]);
  const list = await outcome(file);
  expect(JSON.parse(list).items.map(({ kind }) => kind)).toEqual(['BuildkitPool', 'BuildkitClient']);
  expect(await outcome(list)).toBe(list);
});

test.each([
  ['a byte-order mark', `\uFEFF${clean}`],
  ['UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
  ['CRLF', clean.replaceAll('\n', '\r\n')],
  ['comments and empty documents', `# ours\n---\n---\n${clean}---\n# end\n`],
  ['two files joined, each with a mark', `\uFEFF${namespace}---\n\uFEFF${clean}`],
  ['a key with no value', `${clean}  routing:\n`],
])('%s changes nothing', async (_, content) => expect(await outcome(content)).toBe(await outcome(clean)));

test.each(
  [
    [pool('\treplicas: 3\n'), /^f.yaml:6: indent with spaces, not tabs$/],
    [pool('  replcias: 3\n'), /^f.yaml:6: spec.replcias: is not a known key. Did you mean replicas\?$/],
    [pool('  builder:\n    max_builds: 3\n'), /^f.yaml:7: .*Did you mean maxBuilds\?$/],
    [pool('  size: 50Gi\n'), /^f.yaml:6: spec.size: .*Check its spelling and indentation$/],
    [pool('  storage:\n    size: 50GB\n'), /^f.yaml:7: spec.storage.size: .*Did you mean 50Gi\?$/],
    [pool('  storage:\n    type: ephemeral\n'), /^f.yaml:7: spec.storage.type: .*Did you mean Ephemeral\?$/],
    [
      pool('  storage: { type: Ephemeral }\n  builder:\n    resources:\n      limits: { ephemeral-storage: 2Gi }\n'),
      /^f.yaml:9: .*evict a builder/,
    ],
    [pool('  builder:\n    security: rootless\n'), /^f.yaml:7: .*Did you mean Rootless\?$/],
    [pool('  autoscaling: { minReplicas: 3, maxReplicas: 2 }\n'), /^f.yaml:6: .*may not exceed maxReplicas$/],
    [`${client}---\n${pool('  replicas: -1\n')}`, /^f.yaml:13: spec.replicas: /],
    [resource('BuildkitPool', 'x'.repeat(45), ''), /^f.yaml:4: metadata.name: .*at most 44/],
    [client.replace('agents', 'x'.repeat(65)), /^f.yaml:4: metadata.name: .*at most 64/],
    [clean.replace('BuildkitPool', 'BuildKitPool'), /^f.yaml:2: kind: .*Did you mean BuildkitPool\?$/],
    [clean.replace('.dev', '.io'), /^f.yaml:1: apiVersion: .*buildkitpool.dev\/v1alpha1/],
    [routerFile.replace('hostnames', 'hostname'), /^f.yaml:4: hostname: .*Did you mean hostnames\?$/],
    [pool('  replicas: *count\n'), /^f.yaml:1: .*count/],
    [namespace, /holds no resource of buildkitpool.dev/],
    ['# nothing\n', /is empty/],
    ['#'.repeat(2 ** 20 + 1), /over the limit of 1 MiB/],
  ].map(([content, message]) => [message, content]),
)('a fault is reported as %s', async (message, content) => {
  expect(await outcome(content)).toMatch(message);
});

test.each(['github', 'gitlab', 'jenkins', 'pod'])('the clients of the example for %s are valid', async (system) => {
  const text = readFileSync(`examples/tokens/${system}/clients.yaml`, 'utf8');
  expect((await outcome(text, {})).match(/ is valid$/gm)).toHaveLength(2);
});

test('a rule that admits any repo is refused, with its line', async () => {
  const text = readFileSync('examples/tokens/github/clients.yaml', 'utf8').replace("['4711']", "['*']");
  expect(await outcome(text)).toMatch(/^f.yaml:\d+: spec.oidc.claims: would admit any repo/);
});
