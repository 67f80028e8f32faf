import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { uidsOf } from '../../support/cluster/api.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { amidBuilds, holdBuild, placementOf } from '../../support/cluster/traffic.ts';

/** Longer than anything that only pretends to wait, such as the 5 s in which a stopping router still accepts. */
export const outstay = () => sleep(8000);

export const isDraining = (builder) => (pool) =>
  pool.status.builders.some(({ name, state }) => name === builder && state === 'Draining');

/** The builder stays for its build, and takes no other. */
export async function expectDrain(pool, held) {
  await pool.routersSee(held.builder, 'away');
  await outstay();
  const next = await markCacheMount(pool, 'meanwhile', { route: held.key });
  expect(placementOf(next).builder).not.toBe(held.builder);
  await held.finish();
}

/** Gives a function like `test`. Its tests share one pool, and each runs amid short builds, none of which may fail. */
export function testsAmidBuilds() {
  let pool;
  beforeAll(async () => (pool = await startPool(testSpec())));
  return (name, event) =>
    test(name, () =>
      amidBuilds(pool, async () => {
        await event(pool);
        await pool.ready();
      }),
    );
}

export const rollOut = (change, check) => async (pool) => {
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
