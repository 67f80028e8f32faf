import { markCacheMount } from '../../support/build.ts';
import { poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { awaitReason, conditionOf, startController } from './harness.ts';

const namespace = unique('edits');

beforeAll(() => startController([namespace]));

test('a bad image or configuration stops at one builder, and correcting it heals the pool', async () => {
  const pool = await startPool(smallSpec({ replicas: 2 }), { namespace, name: 'edits' });
  const [, healthy] = uidsOf(await pool.builders());

  await pool.change({ builder: { image: 'moby/buildkit:no-such-tag' } });
  expect(await awaitReason(poolKind, pool, 'ImageUnavailable')).toMatch(
    /edits-builder-0.*no-such-tag.*spec.builder.image/,
  );
  expect(placementOf(await markCacheMount(pool, 'served')).builder).toBe('edits-builder-1');

  await pool.change({ builder: { image: null }, buildkitd: { extraConfig: 'debug = "very"' } });
  expect(await awaitReason(poolKind, pool, 'ConfigurationRefused')).toContain('spec.buildkitd.extraConfig');
  expect(conditionOf(await pool.read(), 'Available').status).toBe('True');
  expect(uidsOf(await pool.builders())[1]).toBe(healthy);

  await pool.change({ builder: { image: 'docker.io/moby/buildkit:v0.35.1-rootless' }, buildkitd: { extraConfig: '' } });
  await pool.ready();
  expect(uidsOf(await pool.builders())).not.toContain(healthy);
});
