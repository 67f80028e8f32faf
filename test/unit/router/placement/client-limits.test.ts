import { setImmediate as tick } from 'node:timers/promises';
import fc from 'fast-check';
import { limits } from '../../../../src/api/router-limits.ts';
import { ClientLimits, nextInLine } from '../../../../src/router/placement/client-limits.ts';

const dispatcher = { reserve: async () => ({ pause() {}, async resume() {}, release() {} }) };
const newRouter = (queueTimeout = '10m') => new ClientLimits(() => ({ queueTimeout }));
const leaving = new AbortController();
afterAll(() => leaving.abort());

function offer(router, maxBuilds, { client = 'team', ...more } = {}) {
  const request = { key: 'shop', signal: AbortSignal.any([leaving.signal]), onWait() {}, ...more };
  const build = { slot: undefined, error: undefined };
  build.settled = router.reserve({ client, maxBuilds: () => maxBuilds }, request, dispatcher).then(
    (slot) => (build.slot = slot),
    (error) => (build.error = error),
  );
  return build;
}

test('a build that has begun goes first, and then the oldest', () => {
  const claims = [
    { id: 'late', since: 3 },
    { id: 'runs', since: 9, running: true },
    { id: 'early', since: 1 },
    { id: 'begun', since: 5, resumes: true },
  ];
  expect([0, 1, 3].map((maxBuilds) => nextInLine(claims, maxBuilds).map(({ id }) => id))).toEqual([
    [],
    [],
    ['begun', 'early'],
  ]);
});

test("a full queue refuses that client's next build, and no other's", async () => {
  const router = newRouter();
  const builds = Array.from({ length: limits.queue + 2 }, () => offer(router, 1));
  expect((await builds.at(-1).settled).message).toContain('2000 builds of this client are waiting');
  expect(await offer(router, 1, { client: 'other' }).settled).toHaveProperty('release');
  expect(await offer(router, 1, { internal: true }).settled).toHaveProperty('release');
});

test('when its time is up a new build is refused, and one that has begun goes on', async () => {
  const router = newRouter('1s');
  const begun = await offer(router, 1).settled;
  begun.pause();
  await offer(router, 1).settled;
  const [, late] = await Promise.all([begun.resume(), offer(router, 1).settled]);
  expect(late.message).toContain('gave up after 1s');
});

test('the places of a router that is gone are free again', async () => {
  const router = newRouter();
  router.hear('other', [{ id: 'x', client: 'team', since: 0, running: true }]);
  const build = offer(router, 1);
  await tick();
  expect(build.slot).toBeUndefined();
  router.hear('other');
  expect(await build.settled).toHaveProperty('release');
});

test('however their notes cross, routers together never pass the limit, and every build gets its turn', async () => {
  async function holds(scheduler, maxBuilds, arrivals) {
    const routers = [0, 1, 2].map(() => newRouter());
    let version = 0;
    const heard = new Map();
    // As peers do: notes are copied when they are sent, and older ones are ignored.
    async function send(from, to) {
      const [notes, sent, pair] = [structuredClone(routers[from].own), ++version, `${from} ${to}`];
      await scheduler.schedule(Promise.resolve());
      if (sent < heard.get(pair)) return;
      heard.set(pair, sent);
      routers[to].hear(String(from), notes);
    }
    for (const [self, router] of routers.entries()) {
      const others = [0, 1, 2].filter((other) => other !== self);
      router.compareNotes = () => Promise.all(others.map((other) => send(self, other).then(() => send(other, self))));
      router.on('own', router.compareNotes);
    }

    let [running, most] = [0, 0];
    const builds = arrivals.map(async (at) => {
      await scheduler.schedule(Promise.resolve());
      const slot = await offer(routers[at], maxBuilds).settled;
      most = Math.max(most, ++running);
      await scheduler.schedule(Promise.resolve());
      running--;
      slot.release();
    });
    await scheduler.waitFor(Promise.all(builds));
    expect(most).toBeLessThanOrEqual(maxBuilds);
  }
  const arrivals = fc.array(fc.nat(2), { minLength: 3, maxLength: 8 });
  await fc.assert(fc.asyncProperty(fc.scheduler(), fc.integer({ min: 1, max: 3 }), arrivals, holds), {
    seed: 17,
    numRuns: 150,
  });
});
