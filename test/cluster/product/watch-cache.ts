import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { KubeClient } from '../../../src/kube/client.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { WatchCache } from '../../../src/kube/watch-cache.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { adminCredentials, kube, nodeIp, unique } from '../../support/cluster/api.ts';
import { eventually } from '../../support/eventually.ts';
import { createLogger } from '../../../src/telemetry/logger.ts';

export const namespace = unique('watch');
const log = createLogger('error');
export const retry = { firstMs: 100, maxMs: 500 };
export const put = (name, value) => kube.apply(kinds.configMap, { metadata: { namespace, name }, data: { value } });

/** A cache of one ConfigMap. */
export async function follow(name, credentials, timing?) {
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
export async function faultyLink() {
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
