/** What a cloud's node autoscaler and load balancer need. */
import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { smallSpec, startPool, through } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';

const leaveAlone = { 'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false', 'karpenter.sh/do-not-disrupt': 'true' };

test.concurrent(
  'the pods that hold a build tell node autoscalers to leave them alone, and idle ones do not',
  async () => {
    const podAnnotations = { 'karpenter.sh/do-not-disrupt': 'true' };
    const pool = await startPool(smallSpec({ replicas: 2, router: { replicas: 1, podAnnotations } }));
    const marks = async () =>
      [...(await pool.builders()), ...(await pool.routers())].map(({ metadata: { annotations } }) =>
        Object.fromEntries(Object.entries(annotations).filter(([key]) => key in leaveAlone)),
      );

    const held = await holdBuild(pool);
    const builders = ['web-builder-0', 'web-builder-1'].map((name) => (name === held.builder ? leaveAlone : {}));
    await pool.until(async () => expect(await marks()).toEqual([...builders, leaveAlone]));
    await held.finish();
    await pool.until(async () => expect(await marks()).toEqual([{}, {}, podAnnotations]));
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
