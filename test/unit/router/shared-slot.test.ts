import { EventEmitter } from 'node:events';
import { lingerMs, SharedSlot } from '../../../src/router/jobs/shared-slot.ts';
import { Dispatcher } from '../../../src/router/placement/dispatcher.ts';
import { Reservations } from '../../../src/router/placement/reservations.ts';
import { RouteBook } from '../../../src/router/routes/route-book.ts';
import { world } from './placement/world.ts';

const { jest } = import.meta;
const pass = (ms = 0) => jest.advanceTimersByTimeAsync(ms);

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** The real dispatcher, in front of one builder with one place. */
function newPool() {
  const { ring, builders } = world({ count: 1, states: { b0: { maxBuilds: 1 } } });
  const link = { alive: true };
  const daemon = { name: 'b0', up: true, hold: () => () => {}, lend: async () => link, takeBack() {} };
  const fleet = Object.assign(new EventEmitter(), { ring, builders, daemon: () => daemon });
  const reservations = new Reservations();
  const routing = () => ({ waitForHome: '0s', queueTimeout: '1m' });
  const dispatcher = new Dispatcher({
    fleet,
    reservations,
    routing,
    isLeaving: () => false,
    routes: new RouteBook(() => Infinity),
  });
  fleet.emit('change');

  async function begin(key, request = {}) {
    const shared = new SharedSlot(dispatcher, { key, internal: false, ...request });
    const [release, rest] = [shared.hold(), shared.work()];
    await pass(1);
    return { shared, release, rest };
  }
  const running = () => reservations.own.flatMap(({ key, builder, internal }) => (builder && !internal ? key : []));
  return { begin, running, reservations, daemon, link };
}

test('it keeps its place while any of its builds is at work, and for a second more', async () => {
  const { begin, running } = newPool();
  const { shared, rest } = await begin('first');
  const restToo = shared.work();
  await begin('second');

  rest();
  await pass(10_000);
  restToo();
  await pass(999);
  expect([running(), shared.atWork]).toEqual([['first'], true]);

  await pass(1);
  expect([running(), shared.atWork]).toEqual([['second'], false]);
});

test('a call within that second keeps the place', async () => {
  const { begin, running } = newPool();
  const { shared, rest } = await begin('first');
  await begin('second');

  rest();
  await pass(999);
  shared.work();
  await pass(10_000);

  expect(running()).toEqual(['first']);
});

test('after a pause its calls wait for one place, ahead of builds that have not begun', async () => {
  const { begin, running } = newPool();
  const [first, second] = [await begin('first'), await begin('second'), await begin('third')];
  first.rest();
  await pass(1000);

  first.shared.work();
  const placed = Promise.all([first.shared.placed(), first.shared.placed()]);
  await pass(10_000);
  expect([running(), first.shared.wait.waitFor]).toEqual([['second'], 'resume']);

  second.rest();
  await pass(1000);
  expect(await placed).toEqual([first.shared.slot, first.shared.slot]);
  expect([running(), first.shared.wait, first.shared.atWork]).toEqual([['first'], undefined, true]);
});

test('a place that comes after its call was given up goes back at once', async () => {
  const { begin, running } = newPool();
  const [first, second] = [await begin('first'), await begin('second')];
  first.rest();
  await pass(1000);
  const giveUp = first.shared.work();
  void first.shared.placed();
  giveUp();
  await pass(10_000);

  second.rest();
  await pass(1000);

  expect(running()).toEqual([]);
});

test('it keeps its builder for a while after its last build, and for the next that joins', async () => {
  const { begin, reservations } = newPool();
  const { shared, release } = await begin('shop');

  release();
  await pass(lingerMs - 1);
  const releaseNext = shared.hold();
  await pass(10 * lingerMs);
  releaseNext();
  await pass(lingerMs - 1);
  expect(shared.takes('shop')).toBe(true);

  await pass(1);
  expect([shared.takes('shop'), shared.live, reservations.own]).toEqual([false, undefined, []]);
});

test('once its client has left, it ends with its last build', async () => {
  const { begin, running, reservations } = newPool();
  const { shared, release } = await begin('shop');

  shared.stopLingering();
  expect(running()).toEqual(['shop']);
  release();
  expect(reservations.own).toEqual([]);
});

test('one that is given up while it waits leaves the queue at once', async () => {
  const { begin, reservations } = newPool();
  await begin('first');
  const { shared, release } = await begin('second');
  expect([shared.wait.waitFor, shared.takes('second')]).toEqual(['room', true]);

  release();

  await expect(shared.ready).rejects.toThrow('cancelled');
  expect([reservations.own.map(({ key }) => key), shared.takes('second')]).toEqual([['first'], false]);
});

test('queueTimeout refuses it only when it has nothing else to wait on', async () => {
  const { begin } = newPool();
  let othersAtWork = true;
  await begin('first');
  const { shared } = await begin('second', { waitsOn: () => othersAtWork });

  await pass(150_000);
  expect(shared.takes('second')).toBe(true);
  othersAtWork = false;
  await pass(61_000);

  await expect(shared.ready).rejects.toThrow('routing.queueTimeout');
  expect(shared.takes('second')).toBe(false);
});

test.each([
  ['has not begun', false],
  ['had paused', true],
])('nor is it refused just as the place passes to a build of its run that %s', async (_, hadPaused) => {
  const { begin, running } = newPool();
  const run = [];
  const join = async (key) =>
    run[run.push(await begin(key, { waitsOn: () => run.some(({ shared }) => shared.atWork) })) - 1];
  const [one, two, last] = [await join('one'), await join('two'), await join('last')];
  if (hadPaused) {
    one.rest();
    await pass(1000);
    one.shared.work();
    void one.shared.placed();
  }
  const [leaving, next] = hadPaused ? [two, 'one'] : [one, 'two'];

  jest.setSystemTime(Date.now() + 60_000);
  leaving.rest();
  leaving.shared.pause();
  await pass();

  expect([running(), last.shared.takes('last')]).toEqual([[next], true]);
});

test('no build joins with another key, an internal build, or a builder that drains or is lost', async () => {
  const { begin, daemon, link } = newPool();
  const [{ shared }, { shared: internal }] = [await begin('shop'), await begin('shop', { internal: true })];
  expect([shared.takes('shop'), shared.takes('other'), internal.takes('shop')]).toEqual([true, false, false]);

  daemon.up = false;
  expect(shared.takes('shop')).toBe(false);
  [daemon.up, link.alive] = [true, false];
  expect(shared.takes('shop')).toBe(false);
});
