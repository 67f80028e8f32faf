import { readFileSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { createSecureContext } from 'node:tls';
import { Method } from '../../../src/buildkit/grpc.ts';
import { Link } from '../../../src/buildkit/link.ts';
import { emptyMessage } from '../../../src/buildkit/messages.ts';
import { Helper } from '../../../src/router/hand-over/copy.ts';
import * as scripts from '../../../src/router/hand-over/scripts.ts';
import { buildFiles } from '../../support/build.ts';
import { startBuilder } from '../../support/builder.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { smallDisk } from '../../support/small-disk.ts';
import { placed } from './gate.ts';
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

test('newer files at the new home stay, older ones are replaced, and the last repo built goes first', async () => {
  const write = (text, times) =>
    `mkdir -p d; ln -s ${text} link; ${Object.entries(times)
      .map(([file, time]) => `echo ${text} >d/${file}; touch -d @${time} d/${file}`)
      .join('; ')}; touch -hd @${times.newer} d link`;
  await inMount(await newRouter(next), 'merged', write('there', { newer: 3000, older: 1000, theirs: 1000 }));
  const router = await newRouter(old);
  await inMount(router, 'stale', 'touch file');
  await inMount(router, 'merged', write('came', { newer: 2000, older: 2000, ours: 2000 }));

  router.configure(only(next));
  await handedOver(router, 'stale');

  const { found } = await inMount(router, 'merged', 'stat -c "%N %Y" $(ls -A); grep . d/*');
  expect(found.split('\n')).toEqual([
    'd 3000',
    "'link' -> 'there' 3000",
    'd/newer:there',
    'd/older:came',
    'd/ours:came',
    'd/theirs:there',
  ]);
  expect(router.logs('cache mounts handed over').map(({ key }) => key)).toEqual(['merged', 'stale']);
});

test.each([
  ['a missing helper image', 'no-helper', '', 'no/such:image', /helperImage cannot be pulled.*not found/],
  [
    'a mount that starts from an image',
    'from-image',
    ',from=busybox,source=/etc',
    'busybox',
    /start from an image or stage/,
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

test("a commit whose input ends early, as a dead router's does, moves nothing into place", async () => {
  const builder = await startBuilder({ name: 'plain', registries: [fleet.registry] });
  const link = await Link.dial('plain', { path: builder.address.replace('unix://', '') });
  onCleanUp(() => link.close());
  const helper = await Helper.on(link, 'busybox', AbortSignal.timeout(60_000));
  const mount = { id: 'cut' };
  await helper.write(mount, 'mkdir -p /cache/.bkpool-incoming/dir');

  const cutShort = Readable.from([[Buffer.from('1600000000,0:0 ./dir\n')]]);
  await expect(helper.write(mount, scripts.commit, cutShort)).rejects.toThrow('broke off');
  await helper.write(mount, '[ ! -e /cache/dir ]');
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

  test('a build that will not wait sees no part of a file', async () => {
    const { router, link, sum } = await midCopy('hurries');
    router.configure({ routing: { waitForHome: '0s' } });
    expect((await inMount(router, 'hurries', 'ls')).found).toBe('');

    link.resume();
    await handedOver(router, 'hurries');
    expect((await inMount(router, 'hurries', 'cat * | md5sum')).found).toBe(sum);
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
