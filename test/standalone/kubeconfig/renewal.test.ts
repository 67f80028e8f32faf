/** Credentials over the life of a command or a pod. */
import { readFileSync } from 'node:fs';
import { stringify } from 'yaml';
import { KubeClient } from '../../../src/kube/client.ts';
import { kubeconfigCredentials, serviceAccountCredentials } from '../../../src/kube/credentials.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { parseKubeconfig } from '../../../src/kube/kubeconfig/file.ts';
import { runPlugin } from '../../../src/kube/kubeconfig/plugin.ts';
import { onCleanUp, tempDir, writeFiles } from '../../support/cleanup.ts';
import { oidcUser } from './cases.ts';
import { ca, jwt, startServers } from './servers.ts';
import { config, execUser, plugin } from './world.ts';

async function connect(userOf: (ports) => object, files = {}) {
  const { ports, seen } = await startServers();
  const home = tempDir({ config: stringify(config(ports.a, { user: userOf(ports) })), ...files });
  const client = new KubeClient(await kubeconfigCredentials({ kubeconfig: `${home}/config` }, { HOME: home }));
  onCleanUp(() => client.close());
  return { home, ports, seen, list: () => client.list(kinds.pod), tokens: () => seen.requests.map(({ auth }) => auth) };
}
const sourced = execUser({ command: '/bin/sh', args: ['-c', '. $HOME/plugin'] });

test.each([
  ['once for requests that come together', { token: 'run-$RUN' }, 1],
  ['again once its token has expired', { token: 'run-$RUN', expirationTimestamp: '2001-01-01T00:00:00Z' }, 2],
  [
    'once more for requests that are refused together',
    { token: '$([ $RUN = 1 ] && echo refused || echo run-$RUN)' },
    2,
  ],
])('a plugin runs %s', async (_name, status, runs) => {
  const { home, list, tokens } = await connect(() => sourced, { plugin: plugin(status).replace(/^echo 'E.*/m, '') });
  await Promise.all([list(), list(), list(), list()]);
  await list();
  expect(readFileSync(`${home}/runs`, 'utf8').match(/\n/g)).toHaveLength(runs);
  expect(tokens().at(-1)).toBe(`Bearer run-${runs}`);
});

test('a plugin that never answers is given up', async () => {
  const user = execUser({ command: '/bin/sleep', args: ['60'] });
  const { users, clusters } = parseKubeconfig('config', stringify(config(1, { user })));
  await expect(runPlugin('admin', users[0].exec, clusters[0], {}, 100)).rejects.toThrow('no answer within 0.1 s');
});

test("a refused token is read again, but another server's is never sent", async () => {
  const { home, ports, list, tokens } = await connect(() => ({ token: 'refused' }));
  writeFiles(home, { config: stringify(config(ports.b, { user: { token: 'for-b' } })) });
  await expect(list()).rejects.toThrow(/did not let context staging in .*Sign in again/);
  writeFiles(home, { config: stringify({ ...config(ports.a, { user: { token: 'new' } }), 'current-context': 'x' }) });
  await list();
  expect([...new Set(tokens())]).toEqual(['Bearer refused', 'Bearer new']);
});

test('a refresh token is not spent while its successor cannot be saved', async () => {
  const { list, seen } = await connect(({ issuer }) => oidcUser(issuer, jwt(1)), { 'config.lock': '' });
  await expect(list()).rejects.toThrow('config.lock');
  expect(seen.refreshes).toEqual([]);
});

test("a service account's CA may be an intermediate", async () => {
  const { ports } = await startServers();
  const dir = tempDir({ token: 't', namespace: 'ci', 'ca.crt': ca.cert });
  const client = new KubeClient(await serviceAccountCredentials(`https://127.0.0.1:${ports.a}`, dir));
  onCleanUp(() => client.close());
  expect((await client.list(kinds.pod)).items).toHaveLength(1);
});
