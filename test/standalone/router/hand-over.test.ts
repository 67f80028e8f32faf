import { execFileSync } from 'node:child_process';
import { Readable } from 'node:stream';
import { Link } from '../../../src/buildkit/link.ts';
import { Helper, outputOf } from '../../../src/router/hand-over/helper.ts';
import * as scripts from '../../../src/router/hand-over/scripts.ts';
import { startBuilder } from '../../support/builder.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { succeeded } from '../../support/process.ts';
import {
  failure,
  fleet,
  found,
  handedOver,
  inMount,
  kept,
  listing,
  midCopy,
  newRouter,
  next,
  old,
  only,
  version,
  withState,
} from './hand-over.ts';

test.each([
  ['with a state file', withState],
  ['with none', () => ({})],
])('%s, every kind of mount follows its repo when its builder is dropped', async (name, config) => {
  const route = `github.com/acme/${name.replaceAll(' ', '-')}`;
  const router = await newRouter(old, config());
  const before = await fillMounts(router, { route });

  router.configure(only(next));
  const event = await handedOver(router, route);
  const after = await describeMounts(router, { route, tool: 'buildx' });

  expect(before.found).toContain('./owned/deep/tool -rwsr-xr-x 1000:1001');
  expect(after.found).toBe(before.found);
  expect(event).toMatchObject({ from: 'b0', to: 'b1', mounts: mountCount });
  expect(after.output).toMatch(/: b1 \(moved\); 5 cache mounts \(\S+ MiB\) came along from b0/);
  expect(await router.metric('bkpool_hand_over_bytes_total')).toBeGreaterThanOrEqual(event.bytes);
});

describe('when both homes have a copy', () => {
  test.each([
    ['the same times', 1000, ''],
    ['later times', 2000, ''],
    ['an owner', 1000, ',uid=1000'],
  ])('the one that was used last replaces the other, whole, though that has %s', async (route, time, options) => {
    await inMount(await newRouter(next), route, version('old', time), options);
    const router = await newRouter(old);
    await inMount(router, route, version('new'), options);

    router.configure(only(next));
    await handedOver(router, route);
    expect(await found(router, route, options)).toBe(listing('new'));
  });

  test("the new home's stays if a build has used that one last, as in a failover", async () => {
    const router = await newRouter(old);
    await inMount(router, 'failed-over', version('old', 2000));
    await inMount(await newRouter(next), 'failed-over', version('new'));

    router.configure(only(next));
    await kept(router, 'failed-over');
    expect(await found(router, 'failed-over')).toBe(listing('new'));
  });

  test('it makes no difference that a copy was measured later, though its daemon counts that as a use', async () => {
    const [there, router] = [await newRouter(next), await newRouter(old)];
    await inMount(there, 'measured-there', version('old'));
    await inMount(router, 'measured-there', version('new'));
    for (const builder of [old, next]) succeeded(await buildctl(builder, ['du']));
    await inMount(router, 'measured-here', version('old'));
    await inMount(there, 'measured-here', version('new'));
    for (const builder of [next, old]) succeeded(await buildctl(builder, ['du']));

    router.configure(only(next));
    await Promise.all([handedOver(router, 'measured-there'), kept(router, 'measured-here')]);
    for (const route of ['measured-there', 'measured-here']) expect(await found(router, route)).toBe(listing('new'));
  });
});

test.each([
  ['a missing helper image', 'no-helper', '', 'no/such:image', /helperImage cannot be pulled.*not found/],
  [
    'a mount that starts from an image',
    'from-image',
    ',from=busybox,source=/etc',
    'busybox',
    /starts from an image or stage/,
  ],
])('%s ends in a passing build and a clear event', async (_, route, options, helperImage, reason) => {
  const router = await newRouter(old, { ...withState(), cache: { mounts: { helperImage } } });
  await inMount(router, route, 'touch file', options);

  router.configure(only(next));
  const error = await failure(router, route);

  expect(error).toMatch(reason);
  expect((await inMount(router, route, 'true', options)).output).toContain(`did not come along from b0: ${error}`);
  expect(await router.metric('bkpool_hand_overs_total', { result: 'failed' })).toBe(1);
});

test("an archive that ends early, as a dead router's does, leaves the mount empty", async () => {
  const builder = await startBuilder({ name: 'plain', registries: [fleet.registry] });
  const link = await Link.dial('plain', { path: builder.address.replace('unix://', '') });
  onCleanUp(() => link.close());
  const helper = await Helper.on(link, 'busybox', AbortSignal.timeout(60_000));
  const mount = { id: 'cut' };

  // Whole as far as it goes, so that tar does not complain.
  const archive = execFileSync('tar', ['-c', '-C', tempDir({ 'cache/file': 'text' }), 'cache']);
  const input = Readable.from([[Buffer.from('0\n'), archive]]);
  const unpacking = outputOf(await helper.open(mount), scripts.unpack({ bytes: 0, replace: false }), { input });
  await expect(unpacking).rejects.toThrow('broke off');
  expect(await outputOf(await helper.open(mount), 'ls -A /cache')).toBe('');
});

describe('in the middle of a copy', () => {
  test('a build waits for it, and runs warm', async () => {
    const { router, link, sum } = await midCopy('waits');
    const building = inMount(router, 'waits', 'cat * | md5sum');
    await eventually(async () => (await router.metric('bkpool_builds_waiting')) === 1);
    link.resume();
    expect((await building).found).toBe(sum);
  });

  test('a build that will not wait sees no part of it, and what that build leaves is what stays', async () => {
    const { router, link } = await midCopy('hurries');
    router.configure({ routing: { waitForHome: '0s' } });
    expect((await inMount(router, 'hurries', 'ls -A; touch later')).found).toBe('');

    link.resume();
    expect(await failure(router, 'hurries')).toBe(scripts.usedMeanwhile);
    expect((await inMount(router, 'hurries', 'ls -A')).found).toBe('later');
  });
});
