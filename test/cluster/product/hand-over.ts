import { routeKind } from '../../../src/api/kinds.ts';
import { poolLines } from '../../support/build.ts';
import { kube } from '../../support/cluster/api.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { giveHome, placementOf } from '../../support/cluster/traffic.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';

/** A pool in which each repo has filled cache mounts at the home given. `rich` has one of every kind, the others one each. */
export async function startFilledPool(replicas: number, homes: Record<string, string>) {
  const pool = await startPool(testSpec({ replicas }));
  const optionsOf = (route: string) => ({ route, count: route === 'rich' ? mountCount : 1 });
  const filled = {};
  await Promise.all(
    Object.entries(homes).map(async ([route, builder]) => {
      await giveHome(pool, route, builder);
      filled[route] = (await fillMounts(pool, optionsOf(route))).found;
    }),
  );
  const routes = async () => (await kube.list(routeKind, { namespace: pool.namespace })).items;
  await pool.until(async () => (await routes()).every(({ spec, status }) => status?.cacheAt === spec.builder));

  return {
    ...pool,
    routes,
    cachesAt: async (builder: string) =>
      (await routes()).filter(({ status }) => status.cacheAt === builder).map(({ spec }) => spec.key),
    /** The repo's next build runs there, and finds its mounts as they were filled. */
    async expectWarmAt(builder: string, route: string) {
      const result = await describeMounts(pool, optionsOf(route));
      // So that a failure shows what the pool said of the move.
      const said = poolLines(result.output);
      expect([said, placementOf(result).builder, result.found]).toEqual([said, builder, filled[route]]);
    },
  };
}
