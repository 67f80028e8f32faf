/** Pools whose builders have no volumes, and save to a store on the node. */
import { readFileSync } from 'node:fs';
import { routeKind } from '../../../src/api/kinds.ts';
import { routeName } from '../../../src/api/route.ts';
import { builderDirs } from '../../../src/controller/resources/buildkitd-config.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { ensureNamespace, isReady, kube, kubectl, nodeIp, uidsOf, unique } from './api.ts';
import { localRegistries, startPool, testSpec, type Pool } from './pool.ts';

export async function startSpotPool(startStore, { mounts = {}, buildkitd = {}, ...spec } = {}) {
  const [store, namespace] = [await startStore({ ip: nodeIp }), unique('spot')];
  const { SSL_CERT_FILE: caFile, ...env } = store.env;
  const secret = (name, stringData) => kube.create(kinds.secret, { metadata: { namespace, name }, stringData });
  await ensureNamespace(namespace);
  // A registry's CA is the one kind of file that a builder can be given.
  if (caFile) await secret('store-ca', { 'ca.crt': readFileSync(caFile, 'utf8') });
  await secret('store', { ...env, ...(caFile && { SSL_CERT_FILE: `${builderDirs.registryCas}/store-ca/ca.crt` }) });
  const registries = [...localRegistries, ...(caFile ? [{ host: 'store.test', caSecret: 'store-ca' }] : [])];
  const cache = {
    mounts: { helperImage: 'busybox', saveEvery: '1s', ...mounts },
    remote: { ...store.remote, credentialsSecret: 'store' },
  };
  const storage = { type: 'Ephemeral', size: '1Gi' };
  const routing = { waitForHome: '30s', retries: 2 };
  return startPool(testSpec({ storage, cache, routing, buildkitd: { registries, ...buildkitd }, ...spec }), {
    namespace,
  });
}

export const routeOf = ({ namespace, name }: Pool, key: string) =>
  kube.get(routeKind, { namespace, name: routeName(name, key) });

/** Waits for a save that has read the repo's mounts after this time. */
export const savedSince = (pool: Pool, key: string, time: number) =>
  pool.until(async () => Date.parse((await routeOf(pool, key)).status.saved.at) > time);

export const deleteByForce = ({ namespace }: Pool, ...pods: string[]) =>
  kubectl('delete', 'pods', ...pods, '--namespace', namespace, '--force', '--grace-period=0');

/** Waits until the event has replaced every builder, and the routers have the new ones. */
export async function replacingBuilders(pool: Pool, event: (names: string[]) => Promise<unknown>) {
  const before = await pool.builders();
  const names = before.map(({ metadata }) => metadata.name);
  await event(names);
  await pool.until(async () => {
    const serving = uidsOf((await pool.builders()).filter(isReady));
    return serving.length === before.length && !serving.some((uid) => uidsOf(before).includes(uid));
  });
  for (const name of names) await pool.routersSee(name, 'up');
}
