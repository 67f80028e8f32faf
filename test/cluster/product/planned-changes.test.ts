import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { isReady, kubectl, uidsOf } from '../../support/cluster/api.ts';
import { evict, startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { amidBuilds, holdBuild, placementOf, routeTo } from '../../support/cluster/traffic.ts';

/** Longer than anything that only pretends to wait, such as the 5 s in which a stopping router still accepts. */
const outstay = () => sleep(8000);

const isDraining = (builder) => (pool) =>
  pool.status.builders.find(({ name }) => name === builder).state === 'Draining';

/** The builder stays for its build, and takes no other. */
async function expectDrain(pool, held) {
  await outstay();
  const next = await markCacheMount(pool, 'meanwhile', { route: held.key });
  expect(placementOf(next).builder).not.toBe(held.builder);
  await held.finish();
}

/** Tests in one lane share a pool and run in turn. Lanes run side by side, as they mostly wait. */
function lane() {
  let pool, last;
  return (name, event) =>
    test.concurrent(
      name,
      () => {
        const turn = Promise.allSettled([last]).then(async () => {
          pool ??= await startPool(testSpec());
          await amidBuilds(pool, async () => {
            await event(pool);
            await pool.ready();
          });
        });
        return (last = turn);
      },
      600_000,
    );
}

const rollOut = (change, check) => async (pool) => {
  const before = uidsOf(await pool.builders());
  const held = await holdBuild(pool);
  await pool.change(change);
  await pool.until(isDraining(held.builder));
  await outstay();
  await held.finish();
  await pool.ready();
  const after = await pool.builders();
  expect(uidsOf(after).filter((uid) => before.includes(uid))).toEqual([]);
  for (const pod of after) await check(pod);
};

const specChange = lane();
const disruption = lane();

const image = 'registry.test:5000/moby/buildkit:v0.35.1-rootless';
specChange(
  'no build fails across a change of the builder image',
  rollOut({ builder: { image } }, (pod) => expect(pod.spec.containers[0].image).toBe(image)),
);

disruption('no build fails across the deletion of a builder', async (pool) => {
  const held = await holdBuild(pool);
  const { uid } = (await pool.pod(held.builder)).metadata;
  await pool.deletePod(held.builder);
  await expectDrain(pool, held);
  await pool.until(async () => (await pool.pod(held.builder)).metadata.uid !== uid);
});

specChange(
  "no build fails across a change of the daemon's configuration",
  rollOut({ buildkitd: { maxParallelism: 7 } }, async ({ metadata, spec }) => {
    const args = spec.containers[0].args.join(' ');
    const [, path] = /--config[= ](\S+)/.exec(args);
    const toml = await kubectl('exec', metadata.name, '--namespace', metadata.namespace, '--', 'cat', path);
    expect(toml).toContain('max-parallelism = 7');
  }),
);

disruption('no build fails across an eviction, and the budget refuses a second one', async (pool) => {
  const held = await holdBuild(pool);
  const { uid } = (await pool.pod(held.builder)).metadata;
  await pool.until(async () => (await evict(pool.namespace, held.builder)).code === 0);
  const other = (await pool.builders()).find(({ metadata }) => metadata.name !== held.builder);
  expect((await evict(pool.namespace, other.metadata.name)).output).toContain('disruption budget');
  await expectDrain(pool, held);
  await pool.until(async () => (await pool.pod(held.builder)).metadata.uid !== uid);
});

specChange('no build fails across the growth of the volumes, and no cache is lost', async (pool) => {
  const claims = uidsOf(await pool.claims());
  const held = await holdBuild(pool);
  await markCacheMount(pool, 'before', { route: held.key });
  await pool.change({ storage: { size: '80Gi' } });
  await pool.until(isDraining(held.builder));
  await outstay();
  await held.finish();
  await pool.ready();

  const grown = await pool.claims();
  expect(uidsOf(grown)).toEqual(claims);
  expect(grown.map(({ status }) => status.capacity.storage)).toEqual(['80Gi', '80Gi']);
  expect((await markCacheMount(pool, 'after', { route: held.key })).found).toEqual(['before']);
});

disruption('no build fails across a rollout of the routers', async (pool) => {
  const routers = await pool.routers();
  const held = await Promise.all(routers.map((pod) => holdBuild(through(pod, pool))));
  await pool.change({ router: { podAnnotations: { 'example.com/round': '2' } } });
  const old = async () => (await pool.routers()).filter(({ metadata }) => uidsOf(routers).includes(metadata.uid));
  await pool.until(async () => !(await old()).some(isReady));
  await outstay();
  await Promise.all(held.map((build) => build.finish()));
  await pool.until(async () => (await old()).length === 0);
});

specChange('an idle builder that is deleted is gone in 15 s', async (pool) => {
  const { uid } = (await pool.pod('web-builder-0')).metadata;
  await pool.deletePod('web-builder-0');
  await pool.until(async () => (await pool.pod('web-builder-0'))?.metadata.uid !== uid, 15_000);
  await pool.until(async () => isReady(await pool.pod('web-builder-0')));
});

disruption('no build fails across scaling in, and the volume stays', async (pool) => {
  const held = await holdBuild(pool, { route: await routeTo(pool, 'web-builder-1') });
  await kubectl('scale', 'bkp/web', '--replicas', '1', '--namespace', pool.namespace);
  await pool.until(isDraining('web-builder-1'));
  await expectDrain(pool, held);
  await pool.until(async () => (await pool.builders()).length === 1);
  expect(await pool.claims()).toHaveLength(2);
});
