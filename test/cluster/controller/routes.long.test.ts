/** What routers keep in Kubernetes outlives them. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { routeKind } from '../../../src/api/kinds.ts';
import { routeName } from '../../../src/api/route.ts';
import { markCacheMount } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { remoteDriverArgs, tools } from '../../support/clients.ts';
import { isReady, kube, kubectl, uidsOf, unique } from '../../support/cluster/api.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { holdBuild, startTraffic } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { mustRun } from '../../support/process.ts';
import { eventsOf, startController } from './harness.ts';

const namespace = unique('routes');
const shop = { namespace, name: routeName('web', 'shop') };
let controller, pool;

async function replaceRouters() {
  const old = uidsOf(await pool.routers());
  await pool.change({ router: { podAnnotations: { restart: unique('now') } } });
  await pool.until(async () => (await pool.routers()).every((pod) => isReady(pod) && !old.includes(pod.metadata.uid)));
  await pool.ready();
}

beforeAll(async () => {
  controller = await startController([namespace]);
  pool = await startPool(testSpec(), { namespace });
});

test('deleting every route, and replacing every router, fails no build', async () => {
  await kube.create(routeKind, {
    metadata: shop,
    spec: { pool: 'web', key: 'shop', builder: 'web-builder-1', pinned: true },
  });
  const traffic = tools.map((tool) => startTraffic(() => pool, { tool }));
  const long = await Promise.all(tools.map((tool) => holdBuild(pool, { tool })));
  await kubectl('delete', 'buildkitroutes', '--all', '--namespace', namespace);
  const old = uidsOf(await pool.routers());
  const replaced = replaceRouters();
  await pool.until(async () =>
    (await pool.routers()).every(({ metadata }) => !old.includes(metadata.uid) || metadata.deletionTimestamp),
  );
  await Promise.all(long.map(({ finish }) => finish()));
  await replaced;
  for (const { stop } of traffic) expect(await stop()).toMatchObject({ failures: [] });
  await markCacheMount(pool, 'again', { route: 'shop' });
  await eventually(async () => expect((await kube.get(routeKind, shop)).spec.pinned).toBe(false));
});

test('while the pool sleeps, new routers answer buildx and port scans, and wake nothing', async () => {
  await pool.change({ autoscaling: { maxReplicas: 2, idleTimeout: '1s' } });
  await pool.until(async () => (await pool.builders()).length === 0);
  await replaceRouters();

  const env = { BUILDX_CONFIG: tempDir(), DOCKER_CONFIG: tempDir() };
  await mustRun('buildx', ['create', '--name', 'pool', '--bootstrap', ...remoteDriverArgs(pool)], { env });
  expect((await mustRun('buildx', ['ls'], { env })).stdout).toMatch(/pool0 .* running/);
  for (const { status } of await pool.routers()) {
    const scan = connect(1234, status.podIP);
    await once(scan, 'connect');
    scan.destroy();
  }
  const passes = await controller.passes();
  await eventually(async () => (await controller.passes()) > passes + 2);
  expect((await eventsOf(pool)).map(({ reason }) => reason)).not.toContain('ScaledOut');
  expect(await pool.builders()).toEqual([]);

  await markCacheMount(pool, 'awake');
});
