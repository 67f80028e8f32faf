import { execFileSync } from 'node:child_process';
import { readFileSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createSecureContext } from 'node:tls';
import { Method } from '../../../src/buildkit/grpc.ts';
import { Link } from '../../../src/buildkit/link.ts';
import { emptyMessage } from '../../../src/buildkit/messages.ts';
import { Helper, outputOf } from '../../../src/router/hand-over/helper.ts';
import * as scripts from '../../../src/router/hand-over/scripts.ts';
import { buildFiles } from '../../support/build.ts';
import { startBuilder } from '../../support/builder.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { succeeded } from '../../support/process.ts';
import { smallDisk } from '../../support/small-disk.ts';
import { newGate, placed } from './gate.ts';
import { meteredPort } from './slow-link.ts';

const MiB = 2 ** 20;
const freeMiB = (path) => Math.floor((statfsSync(path).bavail * statfsSync(path).bsize) / MiB);
const cache = { mounts: { helperImage: 'busybox' } };

let fleet, old, next;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
  [old, next] = fleet.builders;
});

const only = ({ name, address }) => ({ builders: [{ name, address }] });
const withState = () => ({ stateFile: join(tempDir(), 'routes.json') });
const newRouter = (builder, config = withState()) =>
  fleet.newRouter({ builders: [builder], config: { cache, ...config } });

/** The log's record of a repo's hand-over, whichever way it ended. */
const ended = (router, key) => router.logged({ key, from: old.name });
async function handedOver(router, key) {
  const record = await ended(router, key);
  expect([record.message, record.error]).toEqual(['cache mounts handed over', undefined]);
  return record;
}
const failure = async (router, key) => (await ended(router, key)).error;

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

/** Runs a script in a cache mount, and gives what it printed. */
async function inMount(router, route, script, options = '') {
  const Dockerfile = `FROM busybox AS probe
ARG ONCE
RUN --mount=type=cache,target=/c${options} cd /c && { ${script}; } >/found
FROM scratch
COPY --from=probe /found /
`;
  const { files, output } = await buildFiles(router, {
    route,
    context: { Dockerfile },
    buildArgs: { ONCE: `${Math.random()}` },
  });
  return { found: files.found.trim(), output };
}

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

describe('when both homes have a copy', () => {
  /** Unpacked from an archive with fixed times, so that nothing but its contents tells it from another version. */
  const version = (name, time = 1000) =>
    `rm -rf *; mkdir d; echo ${name} >d/lib; echo ${name} >d/only-in-${name}; touch -d @${time} d/* d`;
  const listing = (name) => `d/lib:${name}\nd/only-in-${name}:${name}`;
  const found = async (router, route, options?) => (await inMount(router, route, 'grep -r . d | sort', options)).found;
  const kept = (router, key) =>
    router.logged({ message: 'cache mounts stay as they are: the new home used them last', key });

  /** Starts a build that has the mount open, and runs the script in it once it is let go. */
  async function holdOpen(router, route, script, options) {
    const gate = await newGate();
    const done = inMount(router, route, `${gate.wait}; ${script}`, options);
    await gate.reached();
    return () => (gate.open(), done);
  }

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

test("an archive that ends early, as a dead router's does, leaves the mount empty", async () => {
  const builder = await startBuilder({ name: 'plain', registries: [fleet.registry] });
  const link = await Link.dial('plain', { path: builder.address.replace('unix://', '') });
  onCleanUp(() => link.close());
  const helper = await Helper.on(link, 'busybox', AbortSignal.timeout(60_000));
  const mount = { id: 'cut' };

  // Whole as far as it goes, so that tar does not complain.
  const archive = execFileSync('tar', ['-c', '-C', tempDir({ 'cache/file': 'text' }), 'cache']);
  const unpacking = outputOf(await helper.open(mount), scripts.unpack(0), Readable.from([[archive]]));
  await expect(unpacking).rejects.toThrow('broke off');
  expect(await outputOf(await helper.open(mount), 'ls -A /cache')).toBe('');
});

describe('in the middle of a copy', () => {
  const fill = 'for n in $(seq 24); do head -c 1048576 /dev/urandom >$n; done; cat * | md5sum';

  /** The old home's link stalls once a third of the mount has crossed it. */
  async function midCopy(route, target = next) {
    const link = await meteredPort(old.address);
    const router = await newRouter({ name: old.name, address: link.address });
    const { found: sum } = await inMount(router, route, fill);
    const stalled = link.stallAfter(8 * MiB);
    router.configure(only(target));
    await Promise.race([stalled, ended(router, route).catch(() => {})]);
    const sourceIsWhole = async () =>
      expect((await inMount(await newRouter(old), route, 'cat * | md5sum')).found).toBe(sum);
    return { router, link, sum, sourceIsWhole };
  }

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
