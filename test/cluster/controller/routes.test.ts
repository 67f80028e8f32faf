/** What routers keep in Kubernetes, with the rights and objects that the controller gives them. */
import { routeKind } from '../../../src/api/kinds.ts';
import { routeName } from '../../../src/api/route.ts';
import { markCacheMount, startBuild } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { kube, unique } from '../../support/cluster/api.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { holdBuild, placementOf } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { succeeded } from '../../support/process.ts';
import { startController } from './harness.ts';

const namespace = unique('routes');
const shop = { namespace, name: routeName('web', 'shop') };
let pool;

beforeAll(async () => {
  await startController([namespace]);
  pool = await startPool(testSpec(), { namespace });
});

test('a first build records its home, and a pin moves the repo for both routers', async () => {
  const { builder } = placementOf(await markCacheMount(pool, 'first', { route: 'shop' }));
  await eventually(async () => expect((await kube.get(routeKind, shop)).spec).toMatchObject({ key: 'shop', builder }));

  const other = builder === 'web-builder-0' ? 'web-builder-1' : 'web-builder-0';
  await kube.patch(routeKind, shop, { spec: { builder: other, pinned: true } });
  for (const router of await pool.routers()) {
    const where = async () =>
      placementOf(await markCacheMount(through(router, pool), unique('mark'), { route: 'shop' }));
    await eventually(async () => expect((await where()).builder).toBe(other));
  }
  expect((await kube.get(routeKind, shop)).spec).toMatchObject({ builder: other, pinned: true });
});

test('in a steady queue through two routers, no builder runs more than maxBuilds', async () => {
  await pool.change({ builder: { maxBuilds: 1 }, cache: { mounts: { scope: 'Shared' } } });
  await pool.ready();
  const routers = await pool.routers();
  // Both places are taken first, so that every later build comes out of a queue.
  const held = [await holdBuild(through(routers[0], pool)), await holdBuild(through(routers[1], pool))];
  // A step that finds another's directory on its builder fails.
  const Dockerfile = 'FROM busybox\nARG N\nRUN --mount=type=cache,target=/m mkdir /m/busy && sleep 1 && rmdir /m/busy';
  const queued = Array.from({ length: 8 }, (_, n) =>
    startBuild(through(routers[n % 2], pool), {
      route: `queued-${n}`,
      tool: tools[Math.floor(n / 2) % 2],
      context: { Dockerfile },
      buildArgs: { N: `${n}` },
    }),
  );
  const clients = await Promise.all(queued);
  for (const client of clients) await client.printed('[pool] waiting');
  await Promise.all(held.map(({ finish }) => finish()));
  const results = (await Promise.all(clients.map(({ done }) => done))).map(succeeded);
  expect(new Set(results.map((result) => placementOf(result).builder)).size).toBe(2);
});
