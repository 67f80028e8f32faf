/** A second node is taken away from ephemeral builders. It takes any pool's pods, so nothing runs beside this. */
import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { isReady } from '../../support/cluster/api.ts';
import { scaleController } from '../../support/cluster/chart.ts';
import { drainNode, onNode, secondNode } from '../../support/cluster/node.ts';
import { evict, smallSpec, startPool } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';
import { ephemeral, messagesOf } from '../product/ephemeral.ts';

const name = 'web-builder-0';
const preference = { matchExpressions: [{ key: 'kubernetes.io/hostname', operator: 'In', values: ['node2'] }] };
const spec = smallSpec({
  storage: ephemeral,
  router: { replicas: 1, ...onNode('node') },
  builder: {
    affinity: { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] } },
  },
});

const nodeOf = async (pool) => (await pool.pod(name))?.spec.nodeName;

beforeAll(async () => {
  await scaleController(1);
  await secondNode.add();
  onCleanUp(secondNode.remove);
});

test('a drain of its node waits for the build, and the builder is replaced', async () => {
  const pool = await startPool(spec);
  expect(await nodeOf(pool)).toBe('node2');
  const held = await holdBuild(pool);
  await Promise.all([drainNode('node2', '--delete-emptydir-data'), sleep(20_000).then(held.finish)]);
  await pool.ready();
  await markCacheMount(pool, 'afterwards');
  await pool.remove();
});

test('when its node dies, a builder is replaced with no help, whether it served, was leaving or had not started', async () => {
  const pools = await Promise.all([spec, spec, spec].map((each) => startPool(each)));
  const [serving, leaving, starting] = pools;
  await starting.change({ builder: { envFrom: [{ secretRef: { name: 'missing' } }] } });
  await starting.until(({ status }) => status.builders[0]?.reason === 'ConfigurationMissing');
  await holdBuild(leaving);
  await leaving.until(async () => (await evict(leaving.namespace, name)).code === 0);
  expect(await Promise.all(pools.map(nodeOf))).toEqual(['node2', 'node2', 'node2']);

  await secondNode.kill();
  // Well before the five minutes after which Kubernetes would only begin to evict.
  await Promise.all(pools.map((pool) => pool.until(async () => (await nodeOf(pool)) === 'node', 180_000)));

  for (const pool of [serving, leaving]) {
    await pool.until(isReady);
    await markCacheMount(pool, 'afterwards');
    expect((await pool.read()).status.conditions.map(({ type }) => type).sort()).toEqual(['Available', 'Ready']);
    expect(await messagesOf(pool)).toContainEqual(expect.stringContaining('has left its cache on node node2'));
  }
});
