import { markCacheMount } from '../../support/build.ts';
import { isReady, kubectl, uidsOf } from '../../support/cluster/api.ts';
import { holdBuild, giveHome } from '../../support/cluster/traffic.ts';
import { expectDrain, isDraining, outstay, rollOut, testsAmidBuilds } from './planned-changes.ts';

const scenario = testsAmidBuilds();

scenario('no build fails across the deletion of a builder', async (pool) => {
  const held = await holdBuild(pool);
  const { uid } = (await pool.pod(held.builder)).metadata;
  await pool.deletePod(held.builder);
  await expectDrain(pool, held);
  await pool.until(async () => (await pool.pod(held.builder)).metadata.uid !== uid);
});

scenario(
  "no build fails across a change of the daemon's configuration",
  rollOut({ buildkitd: { maxParallelism: 7 } }, async ({ metadata, spec }) => {
    const args = spec.containers[0].args.join(' ');
    const [, path] = /--config[= ](\S+)/.exec(args);
    const toml = await kubectl('exec', metadata.name, '--namespace', metadata.namespace, '--', 'cat', path);
    expect(toml).toContain('max-parallelism = 7');
  }),
);

scenario('no build fails across the growth of the volumes, and no cache is lost', async (pool) => {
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
  await pool.routersSee(held.builder, 'up');
  expect((await markCacheMount(pool, 'after', { route: held.key })).found).toEqual(['before']);
});

scenario('an idle builder that is deleted is gone in 15 s', async (pool) => {
  const { uid } = (await pool.pod('web-builder-0')).metadata;
  await pool.deletePod('web-builder-0');
  await pool.until(async () => (await pool.pod('web-builder-0'))?.metadata.uid !== uid, 15_000);
  await pool.until(async () => isReady(await pool.pod('web-builder-0')));
});

scenario('no build fails across scaling in, and the volume stays', async (pool) => {
  const held = await holdBuild(pool, { route: await giveHome(pool, 'leaving', 'web-builder-1') });
  await kubectl('scale', 'bkp/web', '--replicas', '1', '--namespace', pool.namespace);
  await pool.until(isDraining('web-builder-1'));
  await expectDrain(pool, held);
  await pool.until(async () => (await pool.builders()).length === 1);
  expect(await pool.claims()).toHaveLength(2);
});
