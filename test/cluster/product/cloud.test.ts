/** What a cloud's node autoscaler and load balancer need. */
import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { smallSpec, startPool, through } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';

const leaveAlone = { 'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false', 'karpenter.sh/do-not-disrupt': 'true' };

test.concurrent(
  'the pods that hold a build tell node autoscalers to leave them alone, and idle ones do not',
  async () => {
    const pool = await startPool(smallSpec({ replicas: 2 }));
    const marked = async () =>
      [...(await pool.builders()), ...(await pool.routers())]
        .filter(({ metadata }) => Object.keys(leaveAlone).some((key) => metadata.annotations?.[key]))
        .map(({ metadata }) => metadata);

    const held = await holdBuild(pool);
    const busy = [held.builder, expect.stringMatching(/^web-router/)].map((name) => ({
      name,
      annotations: leaveAlone,
    }));
    await pool.until(async () => expect(await marked()).toMatchObject(busy));
    await held.finish();
    await pool.until(async () => (await marked()).length === 0);
  },
);

test.concurrent('a router that is told to stop takes new builds for its shutdownDelay, and then goes', async () => {
  const pool = await startPool(smallSpec({ router: { replicas: 1, shutdownDelay: '30s' } }));
  const [router] = await pool.routers();
  await pool.deletePod(router.metadata.name);
  // Longer than the default.
  await sleep(12_000);
  await markCacheMount(through(router, pool), 'late');
  await pool.until(async () => !(await pool.pod(router.metadata.name)));
});
