import { setTimeout as sleep } from 'node:timers/promises';
import { serviceAccountCredentials } from '../../../src/kube/credentials.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { tempDir, writeFiles } from '../../support/cleanup.ts';
import { adminCredentials, clusterCa, ensureNamespace, kubectl } from '../../support/cluster/api.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyLink, follow, namespace, put, retry } from './watch-cache.ts';

beforeAll(() => ensureNamespace(namespace));

test('a watch that dies without a word is replaced', async () => {
  const link = await faultyLink();
  const { cache, sees } = await follow('silent', link.credentials, { watchSeconds: 2, silenceMs: 3000, retry });
  await put('silent', 'before');
  await sees('before');
  // A replacement must not get through before the check that the old watch was dead.
  const refuse = (socket) => socket.destroy();
  link.server.on('connection', refuse);
  for (const upstream of link.sockets.values()) upstream.unpipe();
  await put('silent', 'after');
  expect(cache.list()[0].data.value).toBe('before');
  link.server.off('connection', refuse);
  await sees('after');
});

test('calls and watches recover when the token is replaced', async () => {
  const inNamespace = (...args) => kubectl(...args, '--namespace', namespace);
  const tokenFor = async (account) => {
    await inNamespace('create', 'serviceaccount', account);
    await inNamespace(
      'create',
      'rolebinding',
      account,
      '--role',
      'reader',
      '--serviceaccount',
      `${namespace}:${account}`,
    );
    return inNamespace('create', 'token', account);
  };
  await inNamespace('create', 'role', 'reader', '--verb', 'get,list,watch', '--resource', 'configmaps');
  const dir = tempDir({ 'ca.crt': clusterCa, namespace, token: await tokenFor('old') });
  const credentials = await serviceAccountCredentials(adminCredentials.server, dir);
  const { client, sees } = await follow('token', credentials, { watchSeconds: 1, silenceMs: 6000, retry });
  const get = () => client.get(kinds.configMap, { namespace, name: 'token' });

  await inNamespace('delete', 'serviceaccount', 'old');
  await eventually(() => expect(get()).rejects.toMatchObject({ code: 401 }), { intervalMs: 1000 });
  await sleep(1500);
  await put('token', 'changed');
  writeFiles(dir, { token: await tokenFor('new') });

  await sees('changed');
  expect((await get()).data.value).toBe('changed');
});
