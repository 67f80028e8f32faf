import { markCacheMount } from '../../support/build.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { disksOf, ephemeral } from './ephemeral.ts';

test("a rootless builder builds on its node's disk, with overlayfs and no claim", async () => {
  // A class that does not exist would keep any claim pending.
  const pool = await startPool(smallSpec({ storage: { ...ephemeral, storageClassName: 'none' } }));
  await markCacheMount(pool, 'first', { route: 'shop' });
  expect((await markCacheMount(pool, 'second', { route: 'shop' })).found).toEqual(['first']);

  expect([await disksOf(pool), await pool.claims()]).toEqual([['emptyDir'], []]);
  await pool.until(({ status }) =>
    expect(status).toMatchObject({ volumeSize: '1Gi', builders: [{ state: 'Ready', snapshotter: 'overlayfs' }] }),
  );
});
