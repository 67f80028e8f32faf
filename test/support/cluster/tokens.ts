import { join } from 'node:path';
import { kinds } from '../../../src/kube/kinds.ts';
import { tempDir } from '../cleanup.ts';
import { clientKind, hostOf, isReady, kube } from './api.ts';

/** The pool as a job has it: an address, and the CA from a ConfigMap. */
export async function tokenPortOf({ name, namespace, address }, configMap = { namespace, name: `${name}-ca` }) {
  const { data } = await kube.get(kinds.configMap, configMap);
  const serverName = new URL(address).hostname;
  const tls = { ca: join(tempDir(data), 'ca.crt') };
  const port = { address, serverName, tls, tokenUrl: `https://${serverName}:1235/v1/certificate` };
  /** The same through one router, past the Service. */
  return { ...port, at: (pod) => ({ ...port, tokenUrl: port.tokenUrl.replace(serverName, hostOf(pod)) }) };
}

/** Gives the client once it is Ready. */
export async function addTokenClient(pool, name: string, spec: object, namespace = pool.namespace) {
  const metadata = { namespace, name };
  await kube.create(clientKind, {
    metadata,
    spec: { ...spec, poolRef: { name: pool.name, namespace: pool.namespace } },
  });
  return pool.until(async () => {
    const client = await kube.get(clientKind, metadata);
    return isReady(client) && client;
  });
}
