/** A second node dies under running builds. It takes any pool's pods, so nothing runs beside this. */
import { startWorkload, type Moment } from '../../retries/workload.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { nodeIp } from '../../support/cluster/api.ts';
import { scaleController } from '../../support/cluster/chart.ts';
import { onNode, secondNode } from '../../support/cluster/node.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { giveHome } from '../../support/cluster/traffic.ts';
import { startRegistry } from '../../support/registry.ts';

const moments: Moment[] = [
  { client: 'buildctl', phase: 'upload', percent: 50 },
  { client: 'bake', phase: 'step', percent: 51 },
  { client: 'buildx', phase: 'push', percent: 50 },
  { client: 'buildx', phase: 'export', percent: 50 },
];

beforeAll(async () => {
  await scaleController(1);
  await secondNode.add();
  onCleanUp(secondNode.remove);
});

test('builds of every client, in every phase, outlive the node of their builder', async () => {
  const pool = await startPool(
    testSpec({
      replicas: 2,
      router: { replicas: 1, ...onNode('node') },
      routing: { retries: 1, waitForHome: '1s' },
    }),
  );
  const builders = await pool.builders();
  expect(builders.map(({ spec }) => spec.nodeName).sort()).toEqual(['node', 'node2']);
  const doomed = builders.find(({ spec }) => spec.nodeName === 'node2').metadata.name;
  const registry = await startRegistry({ ip: nodeIp });
  const routes = [];
  for (const { phase } of moments) routes.push(await giveHome(pool, phase, doomed));

  // All at once: a daemon gives up on a client that stands still for long.
  const held = await Promise.all(
    moments.map(async (moment, index) => (await startWorkload(pool, registry, nodeIp))(moment, routes[index])),
  );
  expect(held.map(({ builder }) => builder)).toEqual(moments.map(() => doomed));
  await secondNode.kill();

  expect(await Promise.all(held.map(({ finish }) => finish()))).toEqual(moments.map(() => ({ retried: true })));
});
