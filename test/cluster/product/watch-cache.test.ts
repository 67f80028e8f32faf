import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { KubeClient } from '../../../src/kube/client.ts';
import { serviceAccountCredentials } from '../../../src/kube/credentials.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { WatchCache } from '../../../src/kube/watch-cache.ts';
import { onCleanUp, tempDir, writeFiles } from '../../support/cleanup.ts';
import {
  adminCredentials,
  clusterCa,
  ensureNamespace,
  kube,
  kubectl,
  nodeIp,
  unique,
} from '../../support/cluster/api.ts';
import { eventually } from '../../support/eventually.ts';
import { createLogger } from '../../../src/telemetry/logger.ts';

const namespace = unique('watch');
const log = createLogger('error');
const retry = { firstMs: 100, maxMs: 500 };
const put = (name, value) => kube.apply(kinds.configMap, { metadata: { namespace, name }, data: { value } });

beforeAll(() => ensureNamespace(namespace));

/** A cache of one ConfigMap. */
async function follow(name, credentials, timing?) {
  const client = new KubeClient(credentials);
  const selection = { namespace, fieldSelector: `metadata.name=${name}` };
  const cache = new WatchCache(client, kinds.configMap, { ...selection, log, timing });
  onCleanUp(() => client.close());
  onCleanUp(() => cache.stop());
  await cache.start();
  const sees = (value, timeoutMs?) =>
    eventually(() => cache.get({ namespace, name })?.data.value === value, { timeoutMs });
  return { client, cache, sees };
}

/** The way to the API server, with the faults of a network. */
async function faultyLink() {
  const sockets = new Map();
  const server = createServer({ noDelay: true }, (socket) => {
    const upstream = connect({ port: 6443, host: nodeIp, noDelay: true });
    const end = () => {
      socket.destroy();
      upstream.destroy();
      sockets.delete(socket);
    };
    sockets.set(socket, upstream);
    socket.on('error', end).on('close', end).pipe(upstream).on('error', end).pipe(socket);
  }).listen(0, nodeIp);
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return {
    server,
    sockets,
    credentials: { ...adminCredentials, server: `https://${nodeIp}:${server.address().port}` },
  };
}

test('after a quiet spell of several watches, a change arrives within 2 s', async () => {
  const { sees } = await follow('quiet', adminCredentials, { watchSeconds: 1, silenceMs: 6000, retry });
  await sleep(4000);
  await put('quiet', 'changed');
  await sees('changed', 2000);
});

test('a watch that dies without a word is replaced', async () => {
  const link = await faultyLink();
  const { cache, sees } = await follow('silent', link.credentials, { watchSeconds: 2, silenceMs: 3000, retry });
  await put('silent', 'before');
  await sees('before');
  for (const upstream of link.sockets.values()) upstream.unpipe();
  await put('silent', 'after');
  expect(cache.list()[0].data.value).toBe('before');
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

test('descriptors and memory stay flat over 1,000 reconnects', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const link = await faultyLink();
  const timing = { watchSeconds: 25, silenceMs: 30_000, retry: { firstMs: 1, maxMs: 1 } };
  const caches = await Promise.all([1, 2, 3, 4].map(() => follow('churn', link.credentials, timing)));

  /** Cuts connections at every stage, from the handshake to a running watch. */
  async function usageAfter(reconnects) {
    let count = 0;
    const cut = (socket) => setTimeout(() => socket.destroy(), count++ % 50);
    link.server.on('connection', cut);
    for (const socket of link.sockets.keys()) cut(socket);
    await eventually(() => count >= reconnects, { timeoutMs: 150_000 });
    link.server.off('connection', cut);
    await sleep(200);
    await put('churn', `after ${reconnects}`);
    await Promise.all(caches.map(({ sees }) => sees(`after ${reconnects}`)));
    collect();
    return { descriptors: readdirSync('/proc/self/fd').length, heap: process.memoryUsage().heapUsed };
  }

  const warm = await usageAfter(100);
  const after = await usageAfter(1000);
  expect(after.descriptors - warm.descriptors).toBeLessThan(10);
  expect(after.heap - warm.heap).toBeLessThan(3 * 2 ** 20);
});
