import { markCacheMount } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { evict } from '../../support/cluster/pool.ts';
import { deleteByForce, replacingBuilders, routeOf, savedSince, startSpotPool } from '../../support/cluster/spot.ts';
import { giveHome } from '../../support/cluster/traffic.ts';
import { describeMounts, fillMounts } from '../../support/mounts.ts';
import { startAzure } from '../../support/stores/azure.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { commandFor } from '../cli/bkpool.ts';
import { messagesOf } from './ephemeral.ts';

const change = 'rm -r empty relative; echo more >>hard; ln -sfn er deep/dangling; chmod 700 deep deep/tool';

test.each([
  ['S3', 'Rootless', startS3],
  ['Azure', 'Rootless', startAzure],
  ['S3', 'Privileged', startS3],
])(
  'with %s and %s builders, all deleted by force at once, 12 repos find their mounts as last saved',
  async (_, security, startStore) => {
    const pool = await startSpotPool(startStore, { replicas: 3, builder: { security } });
    // The first has every kind of mount.
    const repos = Array.from({ length: 12 }, (_, index) => ({
      route: `repo-${index}`,
      tool: tools[index % 2],
      count: index === 0 ? 5 : 1,
    }));
    async function buildAndSave(build) {
      const results = [];
      for (const repo of repos) results.push({ began: Date.now(), ...(await build(repo)) });
      for (const [index, { route }] of repos.entries()) await savedSince(pool, route, results[index].began);
      return results.map(({ found }) => found);
    }
    await buildAndSave((repo) => fillMounts(pool, repo));
    const before = await buildAndSave((repo) => describeMounts(pool, { ...repo, change }));

    await replacingBuilders(pool, (names) => deleteByForce(pool, ...names));

    const after = [];
    for (const repo of repos) after.push(await describeMounts(pool, repo));
    expect(before[0]).toContain('./owned/deep/tool -rwx------ 1000:1001');
    expect(after.map(({ found }) => found)).toEqual(before);
    expect(after.filter(({ output }) => /restored, as saved \d+[sm] earlier/.test(output))).toHaveLength(12);
    await pool.remove();
  },
);

describe('what is not yet due is saved before', () => {
  let pool, bkpool;
  beforeAll(async () => {
    // With no hand-over, whatever comes back has come from the bucket.
    pool = await startSpotPool(startS3, { replicas: 2, mounts: { saveEvery: '24h', handOver: false } });
    bkpool = commandFor(pool.namespace);
  });

  async function survives(key, event, home = 'web-builder-1') {
    const [route, began] = [await giveHome(pool, key, home), Date.now()];
    await markCacheMount(pool, 'saved', { route });
    await savedSince(pool, route, began);
    await markCacheMount(pool, 'unsaved', { route });
    await event();
    const { found, output } = await markCacheMount(pool, 'later', { route });
    expect(found).toEqual(['saved', 'unsaved']);
    expect(output).toContain('1 cache mount (0.0 MiB) restored');
  }
  const gone = (name) => pool.until(async () => !(await pool.pod(name)));

  test('a rollout, as events and explain then say', async () => {
    await survives('rollout', () => replacingBuilders(pool, () => pool.change({ buildkitd: { maxParallelism: 3 } })));

    const explanation = await bkpool.text('explain', 'rollout');
    expect(explanation).toMatch(/Saved: .*1 cache mount .* saved from web-builder-1/);
    expect(explanation).toContain("Warm from the bucket: web-builder-1, its home, lacked the repo's cache mounts");
    const events = (await messagesOf(pool)).join('\n');
    expect(events).toContain('saved from web-builder-1, which is about to stop');
    expect(events).toContain('rollout on web-builder-1: 1 cache mount (0.0 MiB) restored');
  });

  test('an eviction', () =>
    survives('eviction', async () => {
      const { metadata } = await pool.pod('web-builder-1');
      await pool.until(async () => (await evict(pool.namespace, metadata.name)).code === 0);
      await pool.until(async () => (await pool.pod(metadata.name)).metadata.uid !== metadata.uid);
      await pool.routersSee(metadata.name, 'up');
    }));

  test('scaling in', () => survives('scale-in', () => pool.change({ replicas: 1 }).then(() => gone('web-builder-1'))));

  test('but a repo that was reset stays empty', async () => {
    await bkpool.text('reset', '--repo', 'rollout', '--yes');
    expect((await markCacheMount(pool, 'after-reset', { route: 'rollout' })).found).toEqual([]);
    // The bucket knows of it too.
    await pool.until(async () => (await routeOf(pool, 'rollout')).status.saved.mounts === 0);
  });

  test('sleep', () =>
    survives(
      'sleep',
      () =>
        pool
          .change({ autoscaling: { minReplicas: 0, maxReplicas: 1, idleTimeout: '5s' } })
          .then(() => gone('web-builder-0')),
      'web-builder-0',
    ));
});
