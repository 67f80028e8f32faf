import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { loseDisk, savedAfter, startPool } from './pools.ts';

test('every kind of mount comes back as last saved, to a new router on a new disk', async () => {
  const [route, { router, builders, newRouter }] = ['github.com/acme/shop', await startPool(await startS3())];
  await fillMounts(router, { route });
  await savedAfter(router, route);
  const change = 'rm -r empty relative; echo more >>hard; ln -sfn er deep/dangling; chmod 700 deep . deep/tool';
  const before = await describeMounts(router, { route, change });
  await savedAfter(router, route);

  await Promise.all([router.kill(), loseDisk(builders[0])]);
  const next = await newRouter();
  const after = await describeMounts(next, { route, tool: 'buildx' });

  expect(before.found).toContain('./owned/deep/tool -rwx------ 1000:1001');
  expect(after.found).toBe(before.found);
  expect(after.output).toMatch(
    /\[pool\] github.com\/acme\/shop: 5 cache mounts \(\S+ MiB\) restored, as saved \d+s earlier/,
  );
  expect(await next.logged({ message: 'cache mounts restored' })).toMatchObject({ mounts: mountCount });
});
