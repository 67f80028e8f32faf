import fc from 'fast-check';
import { autoscale } from '../../../src/controller/decisions/autoscaler.ts';

const minute = 60_000;
const defaults = { minReplicas: 0, maxReplicas: 8, idleTimeoutMs: 15 * minute, maxBuilds: 8 };
const quiet = { running: 0, waiting: 0, idleMs: 0, partial: false };

/** The scale after each minute. */
function play(start, demands: object[], policy = {}) {
  let state = { scale: start };
  return demands.map((demand, at) => {
    state = autoscale({ ...defaults, ...policy }, { ...state, demand: { ...quiet, ...demand } }, at * minute);
    return state.scale;
  });
}

const scale = (awake: number, homes = awake) => ({ awake, homes });
const minutes = (count: number, demand: object) => Array(count).fill(demand);

test.each([
  ['a burst scales out at once', scale(1), { running: 8, waiting: 12 }, {}, scale(4)],
  ['but no further than maxReplicas', scale(1), { waiting: 500 }, {}, scale(8)],
  ['one build takes one builder', scale(0), { waiting: 1 }, { maxBuilds: 1 }, scale(1)],
  ['a build wakes the builders up to its home', scale(0, 4), { waiting: 1, wantedOrdinal: 2 }, {}, scale(3, 4)],
  ['an idle pool sleeps in one step, and keeps its homes', scale(4), { idleMs: 15 * minute }, {}, scale(0, 4)],
  ['down to its minimum', scale(4), { idleMs: 15 * minute }, { minReplicas: 1 }, scale(1, 4)],
  [
    'homes that would wake empty end there',
    scale(4),
    { idleMs: 15 * minute },
    { minReplicas: 1, sleepForgets: true },
    scale(1),
  ],
  ['unless no builder stays', scale(4), { idleMs: 15 * minute }, { sleepForgets: true }, scale(0, 4)],
  ['a silent router is not idle', scale(4), { idleMs: Infinity, partial: true }, {}, scale(4)],
  ['nor does it stop a scale-out', scale(1), { waiting: 9, partial: true }, {}, scale(2)],
  ['a build gets a builder past those that are lost', scale(0), { waiting: 1, lost: [1, 0, 5] }, {}, scale(3)],
  ['which keep no idle pool awake', scale(3), { idleMs: 15 * minute, lost: [0] }, {}, scale(0, 3)],
  ['a lower maximum takes homes too', scale(0, 6), {}, { maxReplicas: 2 }, scale(0, 2)],
])('%s', (_name, start, demand, policy, end) => expect(play(start, [demand], policy)).toEqual([end]));

test('under a light load builders go after idleTimeout, one at a time, and stop being homes', () => {
  const scales = play(scale(4), minutes(19, { running: 1 }));
  expect(scales.slice(14)).toEqual([scale(4), scale(3), scale(2), scale(1), scale(1)]);
});

test('a load that comes and goes changes nothing', () => {
  const waves = minutes(6, [{ running: 20 }, ...minutes(10, { running: 1 })]).flat();
  expect(new Set(play(scale(4), waves).map(({ awake }) => awake))).toEqual(new Set([4]));
});

test('a pool on its way to sleep loses no home', () => {
  const fading = Array.from({ length: 16 }, (_, idle) => ({ idleMs: idle * minute }));
  expect(play(scale(4), [...minutes(10, { running: 1 }), ...fading]).at(-1)).toEqual(scale(0, 4));
});

test('whatever the load, the scale stays in bounds and every build has a builder', () => {
  const demand = fc.record({
    running: fc.nat(40),
    waiting: fc.nat(3),
    idleMs: fc.nat(30 * minute),
    partial: fc.boolean(),
  });
  const property = fc.property(fc.nat(2), fc.array(demand, { size: 'medium' }), (minReplicas, demands) => {
    play(scale(2), demands, { minReplicas }).forEach(({ awake, homes }, at) => {
      expect(minReplicas <= awake && awake <= homes && homes <= 8).toBe(true);
      expect(awake * 8).toBeGreaterThanOrEqual(demands[at].running + demands[at].waiting);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});
