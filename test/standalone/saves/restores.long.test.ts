/** When a builder gets a save, and which. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startBuild } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { describeMounts, fillMounts } from '../../support/mounts.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { newBake } from '../router/bake.ts';
import { longBuild, newGate, placed } from '../router/gate.ts';
import { inMount, loseDisk, only, pushSlowHelper, random, savedAfter, saving, startPool } from './pools.ts';

let store, pool, b0, b1;
const routers = [];
beforeAll(async () => {
  store = await startS3();
  pool = await startPool(store, { builders: 2 });
  [b0, b1] = pool.builders;
  await Promise.all([pool.router.kill(), pushSlowHelper(pool.registry)]);
});
afterEach(() => Promise.all(routers.splice(0).map((router) => router.kill())));

const newRouter = async (on?, config?) => (routers.push(await pool.newRouter(on, config)), routers.at(-1));
const withMounts = (mounts) => ({ cache: { ...pool.cache, mounts: { ...pool.cache.mounts, ...mounts } } });
const found = async (...args) => (await inMount(...args)).found;

/** Over both builders, with the repo at home on b0. */
async function overBoth(key, routing = {}, more = {}) {
  const state = JSON.stringify({ version: 1, routes: [{ key, builder: 'b0', pinned: true }] });
  const builders = [b0, b1].map(({ name, address }) => ({ name, address, ...more }));
  const stateFile = join(tempDir({ state }), 'state');
  const router = await newRouter(b0, { builders, stateFile, routing: { waitForHome: '5s', ...routing } });
  await eventually(async () => (await router.metric('bkpool_builder_up')) === 2);
  return router;
}

test('a spill starts from the save, and what it leaves is not saved', async () => {
  const router = await overBoth('spills', {}, { maxBuilds: 1 });
  await saving(router, 'spills', 'touch home');
  const busy = await longBuild(router, { route: 'spills' });
  const spill = await inMount(router, 'spills', 'ls; touch spill');
  await busy.finish();

  expect([spill.found, placed(spill.output)]).toEqual(['home', { builder: 'b1', placement: 'spill' }]);
  await loseDisk(b0);
  expect(await found(router, 'spills', 'ls')).toBe('home');
});

test('a retry starts from the save, and not from what its first attempt wrote', async () => {
  const [router, gate] = [await overBoth('retries', { retries: 1 }), await newGate()];
  await saving(router, 'retries', 'touch saved');
  const building = inMount(router, 'retries', `ls; touch half; ${gate.wait}`);
  await gate.reached();
  await b0.kill();
  await eventually(() => router.logs('cache mounts restored').length > 0);
  gate.open();
  const { found, output } = await building.finally(b0.start);

  expect(output).toContain('b0 was lost');
  expect(found).toBe('saved');
});

test('a failover gives a builder the save in place of its older copy, and leaves a newer one alone', async () => {
  await inMount(await newRouter(b1, withMounts({ saveEvery: undefined })), 'older', 'touch older');
  const router = await overBoth('older');
  await saving(router, 'older', 'touch newer');
  await b0.kill();
  try {
    const first = await inMount(router, 'older', 'ls; touch newest');
    expect([first.found, placed(first.output).placement]).toEqual(['newer', 'failover']);
    expect(await found(router, 'older', 'ls')).toBe('newer\nnewest');
  } finally {
    await b0.start();
  }
});

test('builds that come at once, through two routers, all find the one copy whole', async () => {
  const [one, other] = [
    await newRouter(b0, withMounts({ helperImage: 'slow' })),
    await newRouter(b0, withMounts({ helperImage: 'slow' })),
  ];
  const { found: sum } = await saving(one, 'at-once', `${random(4)}; touch slow-x; md5sum *`);
  await loseDisk(b0);

  const builds = [one, other, one, other].map((router, index) =>
    sleep(700 * index).then(() => found(router, 'at-once', 'md5sum *')),
  );
  expect(await Promise.all(builds)).toEqual([sum, sum, sum, sum]);
  expect([one, other].flatMap((router) => router.logs('cache mounts restored'))).toHaveLength(1);
});

test('a build that is cancelled in its restore leaves that to the one that waits beside it', async () => {
  const router = await newRouter();
  await saving(router, 'cancelled', 'touch file');
  await loseDisk(b0);
  const asked = store.requests.length;
  const download = /^GET .*mounts\/cancelled-.*blobs/;
  const release = store.holdOnce(download, 2);
  const Dockerfile = 'FROM busybox\nRUN --mount=type=cache,target=/c true\n';
  const first = await startBuild(router, { route: 'cancelled', context: { Dockerfile } });
  await eventually(() => store.requests.slice(asked).filter((request) => download.test(request)).length === 2);
  const second = found(router, 'cancelled', 'ls');
  await eventually(async () => (await router.metric('bkpool_builds_running')) === 2);
  await first.kill('SIGINT');
  release();
  expect(await second).toBe('file');
});

test("a bake's targets each get their own mounts, and only those that are needed come back", async () => {
  const router = await newRouter();
  for (const id of ['a', 'b', 'unused']) await saving(router, 'bake', `touch ${id}`, { options: `,id=${id}` });
  await loseDisk(b0);
  const Dockerfile =
    'FROM busybox AS s\nARG NAME\nRUN --mount=type=cache,id=$NAME,target=/c ls /c >/found\nFROM scratch\nCOPY --from=s /found /';
  const bake = newBake({ a: { route: 'bake', context: '.' }, b: { route: 'bake', context: '.' } }, { Dockerfile });

  expect((await bake.run(router)).files).toEqual({ 'a/found': 'a\n', 'b/found': 'b\n' });
  expect(router.logs('cache mounts restored').map(({ mounts }) => mounts)).toEqual([1, 1]);
  expect((await savedAfter(router, 'bake')).mounts).toBe(3);
});

test('a save opens with another helper image and another release of BuildKit, either way', async () => {
  const [route, oldest] = ['releases', await pool.newBuilder('b2', { release: 'oldest' })];
  const [old, current] = [await newRouter(oldest), await newRouter(b0, withMounts({ helperImage: 'slow' }))];
  await fillMounts(old, { route });
  await savedAfter(old, route);
  const changed = await describeMounts(current, { route, change: 'echo more >>deep/tool' });
  await savedAfter(current, route);
  await loseDisk(oldest);

  expect(changed.found).toContain('./owned/deep/er/file');
  expect((await describeMounts(old, { route })).found).toBe(changed.found);
});

describe('a newer save stays', () => {
  test('when a build that could not restore it leaves its mount empty', async () => {
    const router = await newRouter();
    await saving(router, 'empty', 'touch file');
    await loseDisk(b0);
    const hasty = await newRouter(b0, { routing: { waitForHome: '0s' } });
    expect((await saving(hasty, 'empty', 'ls')).found).toBe('');
    await loseDisk(b0);
    expect(await found(router, 'empty', 'ls')).toBe('file');
  });

  test('but not when a build has emptied it', async () => {
    const router = await newRouter();
    await saving(router, 'emptied', 'touch file');
    await loseDisk(b0);
    expect((await saving(router, 'emptied', 'rm file')).save.mounts).toBe(0);
    await loseDisk(b0);
    expect(await found(router, 'emptied', 'ls')).toBe('');
  });

  test.each(['blobs', 'manifests/0'])("when another router's older save was held up at its %s", async (what) => {
    const [key, first, second] = [`late-${what.slice(0, 5)}`, await newRouter(b0), await newRouter(b1)];
    const upload = new RegExp(`^PUT .*/mounts/${key}-\\w+/${what}`);
    const release = store.holdOnce(upload);
    await inMount(first, key, 'echo older >file');
    await eventually(() => store.requests.some((request) => upload.test(request)));
    await saving(second, key, 'echo newer >file');
    release();
    await first.logged({ message: 'cache mounts saved', key });

    await Promise.all([b0, b1].map(loseDisk));
    expect(await found(first, key, 'cat file')).toBe('newer');
  });
});

test('mounts are saved at most every saveEvery, and not as a failed build has left them', async () => {
  const router = await newRouter(b0, withMounts({ saveEvery: '12s' }));
  const { save } = await saving(router, 'seldom', 'touch first');
  await inMount(router, 'seldom', 'touch second');
  await expect(inMount(router, 'seldom', 'touch half; false')).rejects.toThrow();
  await sleep(14_000);
  expect(router.logs('cache mounts saved')).toEqual([save]);

  await saving(router, 'seldom', 'rm half');
  await inMount(router, 'seldom', 'touch third');
  // Another router takes over what this one had yet to save.
  await router.kill('SIGTERM');
  const [, last] = router.logs('cache mounts saved');
  await router.start();
  const later = await router.logged({ message: 'cache mounts saved' });
  const beganAt = ({ timestamp, durationMs }) => Date.parse(timestamp) - durationMs;
  expect(beganAt(later) - beganAt(last)).toBeGreaterThan(12_000);
  await loseDisk(b0);
  expect(await found(router, 'seldom', 'ls')).toBe('first\nsecond\nthird');
});

test('--no-cache is not undone while the store takes no writes, and leaves the other mounts their saves', async () => {
  const router = await newRouter();
  await saving(router, 'refused', 'touch kept', { options: ',id=other' });
  await saving(router, 'refused', 'touch poison');
  const mend = store.fail({ method: 'PUT', status: 403 });
  await inMount(router, 'refused', 'true', { args: ['--no-cache'] });
  await loseDisk(b0);

  expect(await found(router, 'refused', 'ls')).toBe('');
  expect(await found(router, 'refused', 'ls', { options: ',id=other' })).toBe('kept');
  mend();
  await router.logged({ message: 'saves of emptied cache mounts removed' });
  await loseDisk(b0);
  expect(await found(await newRouter(), 'refused', 'ls')).toBe('');
});

test('a restore that is slower than a cold build is skipped, and one that outlasts waitForHome is given up', async () => {
  const router = await newRouter();
  const mend = store.fail({ only: /mounts.*blobs/, method: 'PUT', delayMs: 6000 });
  await saving(router, 'slow', random(20)).finally(mend);
  await saving(router, 'late', 'touch file');
  await loseDisk(b0);
  expect(await inMount(router, 'slow', 'ls')).toMatchObject({
    found: '',
    said: expect.stringMatching(/not restored: that takes about \d+s, and a cold build took \d+s/),
  });

  const hasty = await newRouter(b0, { routing: { waitForHome: '3s' } });
  const release = store.fail({ only: /mounts\/late/, method: 'GET', delayMs: 2000 });
  expect(await inMount(hasty, 'late', 'ls -A').finally(release)).toMatchObject({
    found: '',
    said: expect.stringContaining('not restored: it took longer than routing.waitForHome'),
  });
});

test('an untrusted group saves nothing without a store of its own, and with one, only there', async () => {
  const [own, pr0] = [await startS3(), await pool.newBuilder('pr0')];
  const builders = [only(b0).builders[0], { ...only(pr0).builders[0], group: 'prs' }];
  const withGroup = (cache) => ({
    builders,
    groups: [{ name: 'prs', trust: 'Untrusted', cache }],
    clients: [{ name: 'fork', trust: 'Untrusted' }],
  });
  const bare = await newRouter(b0, withGroup(undefined));
  await saving(bare, 'trust', 'touch trusted');
  const objects = await store.objects('trust');
  expect(await found(await bare.as('fork'), 'trust', 'ls; touch poison')).toBe('');

  const router = await newRouter(b0, withGroup({ remote: own.remote }));
  const fork = await router.as('fork');
  await inMount(fork, 'trust', 'true');
  await savedAfter(router, 'trust');
  await Promise.all([b0, pr0].map(loseDisk));
  expect(await store.objects('trust')).toEqual(objects);
  expect([await found(fork, 'trust', 'ls'), await found(router, 'trust', 'ls')]).toEqual(['poison', 'trusted']);
});
