import { readFileSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { Method } from '../../../src/buildkit/grpc.ts';
import { Link } from '../../../src/buildkit/link.ts';
import { emptyMessage } from '../../../src/buildkit/messages.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { smallDisk } from '../../support/small-disk.ts';
import { placed } from './gate.ts';
import {
  failure,
  fleet,
  found,
  handedOver,
  holdOpen,
  inMount,
  kept,
  listing,
  MiB,
  midCopy,
  newRouter,
  next,
  old,
  only,
  version,
  withState,
} from './hand-over.ts';

const freeMiB = (path) => Math.floor((statfsSync(path).bavail * statfsSync(path).bsize) / MiB);

/** As a daemon's collection does now and then, but without a pause. */
async function keepMeasuring({ name, address, tls }) {
  const secureContext = createSecureContext({
    ca: readFileSync(tls.ca),
    cert: readFileSync(tls.cert),
    key: readFileSync(tls.key),
  });
  const { hostname: host, port } = new URL(address);
  const link = await Link.dial(name, { host, port: Number(port), serverName: host }, secureContext);
  let stopping = false;
  const measure = async () => {
    while (!stopping) await link.unary(Method.diskUsage, emptyMessage);
  };
  const running = Promise.all([measure(), measure()]).finally(() => link.close());
  const stop = () => ((stopping = true), running);
  onCleanUp(stop);
  return { stop };
}

test('a repo that returns to a builder with its old copy finds its mounts as it left them', async () => {
  const route = 'returns';
  const router = await newRouter(old);
  await fillMounts(router, { route });
  router.configure(only(next));
  await handedOver(router, route);
  const change = 'touch deep/new; ln -sfn er deep/dangling; chmod 700 deep .; touch -d @1700000000 deep .';
  const before = await describeMounts(router, { route, change });

  router.configure(only(old));
  await router.logged({ message: 'cache mounts handed over', key: route, to: old.name });

  expect(before.found).toContain('./plain drwx------ 0:0 1700000000');
  expect((await describeMounts(router, { route })).found).toBe(before.found);
});

test('a router with no state file finds the repos that were built before it started', async () => {
  await inMount(await newRouter(old, {}), 'earlier', 'echo kept >file');
  const router = await newRouter(old, {});

  router.configure(only(next));
  await handedOver(router, 'earlier');

  expect((await inMount(router, 'earlier', 'cat file')).found).toBe('kept');
});

test('the last repo built goes first', async () => {
  const router = await newRouter(old);
  for (const route of ['stale', 'fresh']) await inMount(router, route, 'touch file');
  router.configure(only(next));
  await handedOver(router, 'stale');
  expect(router.logs('cache mounts handed over').map(({ key }) => key)).toEqual(['fresh', 'stale']);
});

test('handOver: false copies nothing', async () => {
  const router = await newRouter(old, { ...withState(), cache: { mounts: { handOver: false } } });
  await inMount(router, 'stays', 'touch file');

  router.configure(only(next));
  await router.logged({ message: 'builder answers', builder: 'b1' });

  const { found, output } = await inMount(router, 'stays', 'ls -A');
  expect([found, placed(output)]).toEqual(['', { builder: 'b1', placement: 'moved' }]);
});

test('no mount is missed or split while both builders are being measured', async () => {
  const router = await newRouter(old);
  const before = await fillMounts(router, { route: 'measured' });
  const meters = await Promise.all([old, next].map(keepMeasuring));

  router.configure(only(next));
  const { mounts } = await handedOver(router, 'measured');
  await Promise.all(meters.map(({ stop }) => stop()));

  expect(mounts).toBe(mountCount);
  expect((await describeMounts(router, { route: 'measured' })).found).toBe(before.found);
});

describe('when both homes have a copy', () => {
  test('one that cannot be replaced is not left to stand in', async () => {
    await inMount(await newRouter(next), 'outdated', version('old'));
    const router = await newRouter(old, { ...withState(), cache: { mounts: { helperImage: 'no/such:image' } } });
    await inMount(router, 'outdated', version('new'));

    router.configure(only(next));
    expect(await failure(router, 'outdated')).toContain('helperImage');
    expect((await inMount(router, 'outdated', 'ls -A')).found).toBe('');
  });

  describe.each(['shared', 'locked', 'private'])('a %s mount', (sharing) => {
    const options = `,sharing=${sharing}`;

    test('that a build has open at the new home is left to that build', async () => {
      const [route, router] = [`open-there-${sharing}`, await newRouter(old)];
      await inMount(router, route, version('old'), options);
      const finish = await holdOpen(await newRouter(next), route, version('new'), options);

      router.configure(only(next));
      await kept(router, route);
      await finish();
      expect(await found(router, route, options)).toBe(listing('new'));
    });

    test('that a build of another router has open at the old home comes as that build leaves it', async () => {
      const [route, router] = [`open-here-${sharing}`, await newRouter(old)];
      await inMount(router, route, version('old'), options);
      const finish = await holdOpen(await newRouter(old), route, version('new'), options);

      router.configure(only(next));
      await router.logged({ message: 'builder answers', builder: next.name });
      await finish();
      await handedOver(router, route);
      expect(await found(router, route, options)).toBe(listing('new'));
    });
  });

  test('of two copies at the old home, which overlapping builds have made, the later comes', async () => {
    const [router, options] = [await newRouter(old), ',sharing=private'];
    const finish = await holdOpen(router, 'twice', version('new'), options);
    await inMount(router, 'twice', version('old'), options);
    await finish();

    router.configure(only(next));
    expect(await handedOver(router, 'twice')).toMatchObject({ mounts: 1 });
    expect(await found(router, 'twice', options)).toBe(listing('new'));
  });
});

describe('in the middle of a copy', () => {
  test('the source is killed', async () => {
    const { router, link, sourceIsWhole } = await midCopy('source-dies');
    await old.restart();
    link.resume();

    expect(await failure(router, 'source-dies')).toBe('b0 went away during the copy');
    expect((await inMount(router, 'source-dies', 'ls -A')).found).toBe('');
    await sourceIsWhole();
  });

  test('the target is killed', async () => {
    const { router, link, sourceIsWhole } = await midCopy('target-dies');
    await next.restart();
    link.resume();

    expect(await failure(router, 'target-dies')).toBe('b1 went away during the copy');
    expect((await inMount(router, 'target-dies', 'ls')).found).toBe('');
    await sourceIsWhole();
  });

  test('the router is killed', async () => {
    const { router, link, sourceIsWhole } = await midCopy('router-dies');
    await router.kill();
    link.resume();
    await router.start();

    expect((await inMount(router, 'router-dies', 'ls')).found).toBe('');
    expect(await failure(router, 'router-dies')).toBe('b0 is not running');
    expect((await inMount(router, 'router-dies', 'ls -A')).found).toBe('');
    await sourceIsWhole();
  });

  test("the target's disk fills up, and the next repo is not tried on it", async () => {
    const root = await smallDisk(64);
    const small = await fleet.newBuilder('small', { config: { root: join(root, 'state') } });
    const { router, link, sourceIsWhole } = await midCopy('fills', small);
    await eventually(() => freeMiB(root) < 54);
    writeFileSync(join(root, 'other-work'), Buffer.alloc((freeMiB(root) - 6) * MiB));
    link.resume();

    expect(await failure(router, 'fills')).toMatch(/No space left on device/);
    expect((await inMount(router, 'fills', 'ls -A')).found).toBe('');
    await sourceIsWhole();

    const again = await newRouter(old);
    await inMount(again, 'fills', 'true');
    again.configure(only(small));
    expect(await failure(again, 'fills')).toBe('the new home has too little free space');
  });
});
