import { markCacheMount } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { isReady, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { giveHome, holdBuild, placementOf } from '../../support/cluster/traffic.ts';
import { eventsOf, startController } from './harness.ts';

const namespace = unique('scaling');

beforeAll(() => startController([namespace]));

test.concurrent(
  'an idle pool sleeps and is Ready, and one build wakes its home and finds its cache mount',
  async () => {
    const pool = await startPool(smallSpec({ replicas: 3 }), { namespace, name: 'sleepy' });
    const route = await giveHome(pool, 'shop', 'sleepy-builder-1');
    await markCacheMount(pool, 'first', { route });
    await pool.change({ autoscaling: { maxReplicas: 3, idleTimeout: '15s' } });

    for (const tool of tools) {
      await pool.until(async (it) => (await pool.builders()).length === 0 && it.status.replicas === 0 && isReady(it));
      const result = await markCacheMount(pool, tool, { route, tool });
      expect(placementOf(result)).toMatchObject({ builder: 'sleepy-builder-1', how: 'home' });
      expect(result.found).toContain('first');
      expect(await pool.pod('sleepy-builder-2')).toBeUndefined();
    }
    expect(await pool.claims()).toHaveLength(3);
  },
);

test.concurrent('a burst scales the pool out, and it comes back in with no failed build', async () => {
  const autoscaling = { minReplicas: 1, maxReplicas: 3, idleTimeout: '5s' };
  const pool = await startPool(smallSpec({ autoscaling, builder: { maxBuilds: 1 } }), { namespace, name: 'bursty' });
  const builds = await Promise.all(
    ['shop', 'billing', 'search'].map((route, index) => holdBuild(pool, { route, tool: tools[index % 2] })),
  );
  const [low, middle, high] = builds.sort((a, b) => a.builder.localeCompare(b.builder));
  expect([low, middle, high].map(({ builder }) => builder)).toEqual([0, 1, 2].map((n) => `bursty-builder-${n}`));

  await Promise.all([low.finish(), middle.finish()]);
  await pool.until(({ status }) => expect(status.builders[2]).toMatchObject({ state: 'Draining', builds: 1 }));
  await high.finish();
  await pool.until(async (it) => (await pool.builders()).length === 1 && isReady(it));
  expect(await pool.claims()).toHaveLength(3);
  expect((await eventsOf(pool)).map(({ reason }) => reason)).toEqual(expect.arrayContaining(['ScaledOut', 'ScaledIn']));
});
