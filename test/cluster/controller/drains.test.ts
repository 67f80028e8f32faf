import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { kube, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { holdBuild, placementOf } from '../../support/cluster/traffic.ts';
import { startController } from './harness.ts';

const namespace = unique('drains');
const ask = (name: string, request: string, value: string | null) =>
  kube.patch(kinds.pod, { namespace, name }, { metadata: { annotations: { [`buildkitpool.dev/${request}`]: value } } });
const reaches = (pool, name: string, row: object) =>
  pool.until(({ status }) => expect(status.builders.find((each) => each.name === name)).toMatchObject(row));

beforeAll(() => startController([namespace]));

test('a builder drained on request finishes its build, takes no more, and comes back', async () => {
  const pool = await startPool(smallSpec({ replicas: 2 }), { namespace, name: 'held' });
  const pods = uidsOf(await pool.builders());
  const build = await holdBuild(pool, { route: 'shop' });
  await ask(build.builder, 'drain', 'true');
  await reaches(pool, build.builder, { state: 'Draining', builds: 1 });
  await pool.routersSee(build.builder, 'away');
  expect(placementOf(await markCacheMount(pool, 'elsewhere', { route: 'shop' })).builder).not.toBe(build.builder);
  await build.finish();
  await reaches(pool, build.builder, { state: 'Drained', builds: 0 });
  await pool.ready();

  await ask(build.builder, 'drain', null);
  await reaches(pool, build.builder, { state: 'Ready' });
  expect(uidsOf(await pool.builders())).toEqual(pods);
});
