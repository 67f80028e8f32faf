import type { V1Pod } from '@kubernetes/client-node';
import { mainGroup } from '../api/group.ts';
import { routeKind } from '../api/kinds.ts';
import { requests } from '../api/names.ts';
import { isEphemeral } from '../api/pod-state.ts';
import type { StoredPool } from '../api/pool.ts';
import { settingOf } from '../api/pool-groups.ts';
import type { RouteRecord } from '../api/route.ts';
import { kinds, refOf } from '../kube/kinds.ts';
import {
  annotate,
  describeCluster,
  findBuilder,
  findPool,
  openCluster,
  type Cluster,
  type ClusterFlags,
} from './cluster.ts';
import { describeDrain, patienceOf, rowOf, type WaitFlags } from './drain.ts';
import { print } from './output.ts';
import { confirm, timeoutMsOf, waitOut } from './progress.ts';
import { findRepo } from './repo.ts';

type ResetFlags = ClusterFlags & WaitFlags & { repo?: string; pool?: string; yes?: boolean };

export async function reset(builder: string | undefined, flags: ResetFlags): Promise<void> {
  const { repo } = flags;
  if (builder !== undefined && repo === undefined) return resetBuilder(await openCluster(flags), builder, flags);
  if (builder === undefined && repo !== undefined) return resetRepo(await openCluster(flags), repo, flags);
  throw new Error('name either a builder, or a repo with --repo');
}

const claimOf = (pod: V1Pod | undefined): string | undefined =>
  pod?.spec?.volumes?.find(({ persistentVolumeClaim }) => persistentVolumeClaim)?.persistentVolumeClaim?.claimName;

async function resetBuilder(cluster: Cluster, name: string, flags: ResetFlags): Promise<void> {
  const { pod, pool } = await findBuilder(cluster, name);
  const timeoutMs = patienceOf(flags, pool, pod);
  if (!flags.yes)
    await confirm(
      describeCluster(cluster),
      `deletes the ${isEphemeral(pod) ? 'cache' : 'volume'} of ${cluster.namespace}/${name}, with every layer and cache mount on it`,
    );
  const volume = async (): Promise<string | undefined> => {
    const claimName = claimOf(pod);
    if (!claimName) return undefined;
    const claim = await cluster.client.get(kinds.persistentVolumeClaim, {
      namespace: cluster.namespace,
      name: claimName,
    });
    return claim?.metadata?.deletionTimestamp ? undefined : claim?.metadata?.uid;
  };
  const oldVolume = await volume();
  await annotate(cluster, pod, requests.reset, 'true');
  if (!flags.wait) return print(`${name}: reset requested`);

  await waitOut(timeoutMs, async () => {
    const [current, row] = await Promise.all([cluster.client.get(kinds.pod, refOf(pod)), rowOf(cluster, pool, name)]);
    const isOld = current?.metadata?.uid === pod.metadata?.uid;
    if (isOld) return current?.metadata?.deletionTimestamp ? `waiting for ${name} to stop` : describeDrain(name, row);
    if (oldVolume && (await volume()) === oldVolume)
      throw new Error(`${name} was replaced before its volume was deleted. Run the command again.`);
    const hasStarted = current?.status?.containerStatuses?.every(({ ready }) => ready);
    return hasStarted && row?.state === 'Ready' ? undefined : (row?.message ?? `waiting for ${name} to start`);
  });
  // In the middle of a change of storage, the new pod may get a claim that the old one did not have.
  const claim = claimOf(await cluster.client.get(kinds.pod, refOf(pod)));
  if (!claim || claim === claimOf(pod)) return print(`${name} is ready, on an empty volume`);
  print(
    `${name} is ready, and has moved to the volume ${claim}. If that has been used before, reset it again to empty it.`,
  );
}

/** Where repos share their cache mounts, none has its own to empty. `except` names those groups, for a message. */
export function planReset(
  { metadata, spec }: StoredPool,
  key: string,
  all: RouteRecord[],
): { routes: RouteRecord[]; except: string } {
  if (all.length === 0)
    throw new Error(`pool ${metadata.name} has no route for ${key}. \`bkpool routes\` lists its repos.`);
  const groupOf = (route: RouteRecord): string => route.spec.group ?? mainGroup;
  const shared = all.filter(
    (route) => settingOf(spec, groupOf(route), ({ cache }) => cache?.mounts?.scope) === 'Shared',
  );
  const routes = all.filter((route) => !shared.includes(route));
  const groups = `the group${shared.length > 1 ? 's' : ''} ${shared.map(groupOf).join(', ')}`;
  if (routes.length === 0) {
    const where = spec.groups?.length ? groups : `pool ${metadata.name}`;
    throw new Error(`the repos of ${where} share their cache mounts, so none has its own. Reset a builder.`);
  }
  return { routes, except: shared.length > 0 ? `, except in ${groups}, whose repos share theirs` : '' };
}

async function resetRepo(cluster: Cluster, repo: string, flags: ResetFlags): Promise<void> {
  const timeoutMs = timeoutMsOf(flags.timeout ?? '5m');
  const pool = await findPool(cluster, flags.pool);
  const { key, routes: all } = await findRepo(cluster, pool, repo);
  const { routes, except } = planReset(pool, key, all);
  if (!flags.yes)
    await confirm(
      describeCluster(cluster),
      `empties the cache mounts of ${key} on every builder of ${cluster.namespace}/${pool.metadata.name}${except}`,
    );
  for (const route of routes) {
    await cluster.client.patch(routeKind, route.metadata, {
      metadata: { annotations: { [requests.reset]: new Date().toISOString() } },
    });
  }
  if (!flags.wait) return print(`${key}: reset requested${except}`);

  await waitOut(timeoutMs, async () => {
    const current = await Promise.all(routes.map((route) => cluster.client.get(routeKind, route.metadata)));
    if (current.includes(undefined))
      throw new Error(`the route of ${key} was deleted meanwhile, and the request with it`);
    const isPending = current.some((route) => route?.metadata.annotations?.[requests.reset] !== undefined);
    return isPending ? "waiting for the repo's builds to end, and for any builder that is down or asleep" : undefined;
  });
  print(`the cache mounts of ${key} are empty${except}`);
}
