import { hostname } from 'node:os';
import { troubleOf } from '../../api/builder-troubles.ts';
import type { BuilderView, PoolView, RouteView } from '../../api/pool-view.ts';
import { within } from '../../util/timing.ts';
import type { Peers } from '../peers/peers.ts';
import type { Router } from '../router.ts';

const maxRoutes = 1000;
/** A large disk takes longer, and shows at the next request. */
const waitForDisksMs = 2000;

export async function viewOf(
  router: Router,
  { key, peers, pool }: { key?: string; peers?: Peers; pool?: string },
): Promise<PoolView> {
  const [others = []] = await Promise.all([peers?.builds(), within(waitForDisksMs, router.disks.refresh())]);
  const routers = [{ name: hostname(), builds: router.journal.builds }, ...others];
  const builds = routers.flatMap((one) => one.builds ?? []).filter((build) => key === undefined || build.key === key);
  return {
    pool,
    time: new Date().toISOString(),
    routers: routers.map((one) => ({ name: one.name, reached: one.builds !== undefined })),
    builders: buildersOf(router),
    routes: routesOf(router, key),
    builds: builds.sort((a, b) => b.startedAt.localeCompare(a.startedAt)),
    ring: key === undefined ? undefined : router.fleet.ring.choicesFor(key),
  };
}

function buildersOf({ fleet, dispatcher, disks }: Router): BuilderView[] {
  const { buildsOn, reposOn } = dispatcher.snapshot();
  const leaving = fleet.daemons.filter(({ name }) => !fleet.builders.has(name));
  const all = [
    ...fleet.builders.values(),
    ...leaving.map(({ name }) => ({ name, presence: 'draining', maxBuilds: Infinity }) as const),
  ];
  return all.map(({ name, presence, maxBuilds }) => ({
    name,
    state: presence,
    trouble: troubleOf(name, [fleet.daemon(name)?.symptoms ?? {}])?.message,
    builds: buildsOn(name),
    maxBuilds: Number.isFinite(maxBuilds) ? maxBuilds : undefined,
    repos: reposOn(name),
    diskBytes: disks.of(name)?.bytes,
    cacheMountBytes: disks.of(name)?.cacheMountBytes,
  }));
}

function routesOf({ routes, disks }: Router, only: string | undefined): RouteView[] {
  const chosen = only === undefined ? routes.all : [routes.get(only) ?? []].flat();
  return chosen
    .sort((a, b) => b.lastBuildAt - a.lastBuildAt)
    .slice(0, maxRoutes)
    .map(({ key, builder, pinned, lastBuildAt, cacheAt, handOver }) => ({
      key,
      builder,
      pinned,
      cacheAt,
      handOver,
      lastBuildAt: new Date(lastBuildAt).toISOString(),
      cacheMountBytes: disks.cacheMountBytes({ key, builder }),
    }));
}
