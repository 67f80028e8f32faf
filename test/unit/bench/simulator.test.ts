import {
  assumptions,
  day,
  hour,
  measured,
  MiB,
  minute,
  scenario,
  second,
  successorHasNodeMs,
  type Scenario,
} from '../../../bench/simulator/assumptions.ts';
import { leastConnections, plainRing, roundRobin } from '../../../bench/simulator/baselines.ts';
import { pool } from '../../../bench/simulator/pool.ts';
import { simulate } from '../../../bench/simulator/simulate.ts';
import { trace, type Moment } from '../../../bench/simulator/trace.ts';

test('at 70% load with daily resizes, the pool runs 95% of repeat builds warm, and beats each baseline', () => {
  const [ours, ...baselines] = [pool(), roundRobin, leastConnections, plainRing].map((policy) =>
    simulate(scenario({ days: 3 }), policy),
  );
  expect(ours.warmShare).toBeGreaterThanOrEqual(0.95);
  for (const baseline of baselines) {
    expect(baseline.builds).toBe(ours.builds);
    expect(baseline.meanTotalMs).toBeGreaterThan(ours.meanTotalMs);
  }
});

test('with room to spare and nothing to gain from warmth, a build takes its own time and no more', () => {
  const outcome = simulate(
    scenario({ builders: 3, days: 2, load: 0.2, coldFactor: 1, resizes: false }),
    leastConnections,
  );
  expect(outcome.meanTotalMs / assumptions.meanWarmMs).toBeCloseTo(1, 1);
  expect(outcome.builderHoursPerDay).toBe(3 * 24);
});

describe('one repo on one builder', () => {
  const warmMs = 100 * second;
  const coldMs = warmMs * scenario({}).coldFactor;
  const bytes = 200 * MiB;
  const packBytes = bytes * measured.packShareOfMount;
  const restoreMs = measured.restoreBeginMs + (bytes / MiB / measured.restoreMiBPerSecond) * second;
  const spot = { ephemeral: true, spot: true };
  const loss = (hasNotice: boolean) => ({ spotLoss: { ordinal: 0, hasNotice } });

  interface Script {
    settings?: Partial<Scenario>;
    options?: Parameters<typeof pool>[0];
    repo?: { warmMs?: number; cacheMountBytes?: number };
    /** Times are from the start of the counted day. One more build, an hour before that, fills the cache. */
    buildsAt?: number[];
    events?: Record<number, Partial<Moment>>;
  }

  function play({ settings = spot, options = { saves: true }, buildsAt = [hour], events = {}, ...script }: Script) {
    const repo = { key: 'git.example.com/shop', warmMs, cacheMountBytes: bytes, ...script.repo };
    function* moments(): Generator<Moment> {
      for (let time = -hour; time <= 2 * hour; time += second) {
        const builds = time === -hour || buildsAt.includes(time);
        const arrivals = builds ? [{ repo, since: day + time, warmMs: repo.warmMs }] : [];
        yield { now: day + time, size: 1, arrivals, ...events[time] };
      }
    }
    return simulate(scenario({ builders: 1, days: 2, ...settings }), pool(options), moments());
  }

  test('without a loss, nothing is restored at a warm home, and only a change is sent', () => {
    const outcome = play({});
    expect(outcome).toMatchObject({ warmShare: 1, restoredShare: 0, meanWaitMs: 0, meanTotalMs: warmMs });
    expect(outcome.sentBytesPerDay).toBeCloseTo(packBytes * assumptions.shareOfMountThatABuildChanges);
    expect(outcome.keptBytes).toBeCloseTo(packBytes + outcome.sentBytesPerDay);
  });

  test('a lost disk costs a cold build without saves, and a restore with them', () => {
    const events = { 0: loss(false) };
    expect(play({ events, options: {} })).toMatchObject({ warmShare: 0, meanTotalMs: coldMs, keptBytes: 0 });
    const saved = play({ events });
    expect(saved).toMatchObject({ warmShare: 1, restoredShare: 1 });
    expect(saved.meanWaitMs).toBeCloseTo(restoreMs);
    expect(saved.meanTotalMs).toBeGreaterThan(warmMs + restoreMs);
    expect(saved.meanTotalMs).toBeLessThan(coldMs / 2);
  });

  test.each([
    ['a cold build is quicker', { warmMs: second, cacheMountBytes: 15 * measured.firstSaveStoreMiBPerSecond * MiB }],
    ['it would outlast waitForHome', { cacheMountBytes: 60 * measured.firstSaveStoreMiBPerSecond * MiB }],
  ])('a save is not restored if %s', (_, repo) => {
    const outcome = play({ repo, events: { 0: loss(false) } });
    expect(outcome).toMatchObject({ warmShare: 0, meanWaitMs: 0 });
    expect(outcome.keptBytes).toBeGreaterThan(0);
  });

  test.each([
    ['a rollout', { rollout: true }, {}],
    ['sleep', {}, { autoscaling: true }],
  ])('%s empties an ephemeral disk, and not a volume', (_, event, options) => {
    const script = { options, events: { 0: event } };
    expect(play({ ...script, settings: {} }).warmShare).toBe(1);
    expect(play({ ...script, settings: { ephemeral: true } }).warmShare).toBe(0);
  });

  test('what waits for saveEvery is saved before a stop with notice, and is lost without', () => {
    const sent = (hasNotice: boolean) =>
      play({ buildsAt: [0, 3 * minute], events: { [6 * minute]: loss(hasNotice) } }).sentBytesPerDay;
    const change = packBytes * assumptions.shareOfMountThatABuildChanges;
    expect(sent(false)).toBeCloseTo(change);
    expect(sent(true)).toBeCloseTo(2 * change);
  });

  test('a save gives way to a build', () => {
    const repo = { cacheMountBytes: 10 * measured.smallSaveHoldMiBPerSecond * MiB };
    const script = { repo, events: { [warmMs + minute]: loss(false) }, options: { saves: true, retries: 0 } };
    expect(play({ ...script, buildsAt: [0] }).sentBytesPerDay).toBeGreaterThan(0);
    expect(play({ ...script, buildsAt: [0, warmMs + 2 * second] }).sentBytesPerDay).toBe(0);
  });

  test('a build starts again only if it outlasts the notice, and fails without retries', () => {
    const during = (hasNotice: boolean, retries: number, repo = {}) =>
      play({ repo, options: { retries }, events: { [hour + second]: loss(hasNotice) } });
    expect(during(true, 1)).toMatchObject({ startedAgain: 0, meanTotalMs: warmMs });
    expect(during(true, 1, { warmMs: 2 * assumptions.spotNoticeMs })).toMatchObject({ startedAgain: 1, refused: 0 });
    const backInMs = Math.max(successorHasNodeMs + assumptions.startMs, assumptions.silenceMs);
    expect(during(false, 1)).toMatchObject({ startedAgain: 1, meanTotalMs: second + backInMs + coldMs });
    expect(during(false, 0)).toMatchObject({ startedAgain: 0, refused: 1 });
  });
});

test('spot losses come at the stated rate, and change nothing else in a trace', () => {
  const settings = { days: 1, load: 0.1, resizes: false, spotLifeMs: hour };
  const [onDemand, spot] = [false, true].map((spot) => [...trace(scenario({ ...settings, spot }))]);
  const losses = spot.flatMap(({ spotLoss }) => spotLoss ?? []);
  expect(losses.length / (10 * 24)).toBeCloseTo(1, 0.5);
  const withNotice = losses.filter(({ hasNotice }) => hasNotice).length / losses.length;
  expect(withNotice).toBeCloseTo(assumptions.shareOfSpotLossesWithNotice, 0.8);
  expect(onDemand.some(({ spotLoss }) => spotLoss)).toBe(false);
  const builds = (moments: Moment[]) => moments.flatMap(({ arrivals }) => arrivals);
  expect(builds(spot)).toEqual(builds(onDemand));
});

test('the same seed gives the same result, and another gives another', () => {
  const settings = { builders: 3, days: 2, load: 0.3, ephemeral: true, spot: true, spotLifeMs: 4 * hour };
  const [first, again, other] = [1, 1, 2].map((seed) =>
    simulate(scenario({ ...settings, seed }), pool({ saves: true, retries: 2 })),
  );
  expect(first.restoredShare).toBeGreaterThan(0);
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});
