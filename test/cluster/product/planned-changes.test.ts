import { isReady, uidsOf } from '../../support/cluster/api.ts';
import { evict, through } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';
import { expectDrain, outstay, rollOut, testsAmidBuilds } from './planned-changes.ts';

const scenario = testsAmidBuilds();

const image = 'registry.test:5000/moby/buildkit:v0.35.1-rootless';
scenario(
  'no build fails across a change of the builder image',
  rollOut({ builder: { image } }, (pod) => expect(pod.spec.containers[0].image).toBe(image)),
);

scenario('no build fails across an eviction, and the budget refuses a second one', async (pool) => {
  const held = await holdBuild(pool);
  const { uid } = (await pool.pod(held.builder)).metadata;
  await pool.until(async () => (await evict(pool.namespace, held.builder)).code === 0);
  const other = (await pool.builders()).find(({ metadata }) => metadata.name !== held.builder);
  expect((await evict(pool.namespace, other.metadata.name)).output).toContain('disruption budget');
  await expectDrain(pool, held);
  await pool.until(async () => (await pool.pod(held.builder)).metadata.uid !== uid);
});

scenario('no build fails across a rollout of the routers', async (pool) => {
  const routers = await pool.routers();
  const held = await Promise.all(routers.map((pod) => holdBuild(through(pod, pool))));
  await pool.change({ router: { podAnnotations: { 'example.com/round': '2' } } });
  const old = async () => (await pool.routers()).filter(({ metadata }) => uidsOf(routers).includes(metadata.uid));
  await pool.until(async () => !(await old()).some(isReady));
  await outstay();
  await Promise.all(held.map((build) => build.finish()));
  await pool.until(async () => (await old()).length === 0);
});
