import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { adminCredentials, ensureNamespace } from '../../support/cluster/api.ts';
import { eventually } from '../../support/eventually.ts';
import { faultyLink, follow, namespace, put, retry } from './watch-cache.ts';

beforeAll(() => ensureNamespace(namespace));

test('after a quiet spell of several watches, a change arrives within 2 s', async () => {
  const { sees } = await follow('quiet', adminCredentials, { watchSeconds: 1, silenceMs: 6000, retry });
  await sleep(4000);
  await put('quiet', 'changed');
  await sees('changed', 2000);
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
