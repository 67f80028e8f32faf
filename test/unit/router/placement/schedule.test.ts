import fc from 'fast-check';
import { buildsByBuilder, schedule, turnFor } from '../../../../src/router/placement/schedule.ts';
import { overloadedBuilders, pressureAfter, shed } from '../../../../src/router/placement/shed.ts';
import { world } from './world.ts';

function arrive(keys, running = '') {
  const entries = [];
  for (const [since, key] of keys.entries()) {
    entries.push({ id: `${key}${since}`, key, since, turn: turnFor(key, entries, running.includes(key)) });
  }
  return entries;
}
const granted = (verdicts) =>
  [...verdicts].flatMap(([reservation, { builder }]) => (builder ? { ...reservation, builder } : []));

test.each([
  ['a newcomer waits for one build of a busy repo', 'aaaab', '', 'abaaa'],
  ['busy repos alternate', 'aaabbb', '', 'ababab'],
  ['the repo that has just arrived is not put behind the queue', 'aabbc', '', 'abcab'],
  ['a repo that is running lets another go first', 'ab', 'a', 'ab'],
])('%s', (_, arrivals, running, order) => {
  const verdicts = schedule(arrive([...arrivals], running), world({ count: 0 }), 0);
  expect([...verdicts.keys()].map(({ key }) => key).join('')).toBe(order);
});

test('builds of a new repo that arrive together choose one home', () => {
  const verdicts = [...schedule(arrive(['a', 'a']), world(), 0).values()];
  expect(verdicts.map(({ placement }) => placement)).toEqual(['new', 'home']);
  expect(verdicts[1].builder).toBe(verdicts[0].builder);
});

test('an internal build takes no place, and waits for none', () => {
  const internal = { id: 'e', key: 'e', since: 0, turn: 0, internal: true };
  const entries = granted(schedule([internal], world({ count: 1, builds: { b0: 2 } }), 0));
  expect(entries).toHaveLength(1);
  expect(buildsByBuilder(entries).size).toBe(0);
});

test('routers that list the reservations in any order give away the same places, and all of them, but no more', () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...'abcde'), { maxLength: 20 }), (keys) => {
      const [entries, fleet] = [arrive(keys), world({ count: 3, waitForHomeMs: 0 })];
      const ours = granted(schedule(entries, fleet, 100));

      expect(granted(schedule(entries.toReversed(), fleet, 100))).toEqual(ours);
      expect(ours).toHaveLength(Math.min(keys.length, 6));
      expect(Math.max(0, ...buildsByBuilder(ours).values())).toBeLessThanOrEqual(2);
    }),
    { seed: 1 },
  );
});

describe('shedding', () => {
  const minutes = 60_000;
  const full = world({ count: 2, builds: { b0: 2 } });
  const resident = (key, cacheMountBytes, more = {}) => ({
    key,
    builder: 'b0',
    pinned: false,
    lastBuildAt: 0,
    cacheMountBytes,
    ...more,
  });

  test('a burst is no overload, but ten full minutes are', () => {
    expect(overloadedBuilders(pressureAfter(new Map(), full, 3 * minutes))).toEqual([]);
    expect(overloadedBuilders(pressureAfter(new Map(), full, 10 * minutes))).toEqual(['b0']);
  });

  test.each([
    ['the smallest cache goes', [resident('large', 9), resident('small', 1)], 0, 'small'],
    ['a cache of unknown size stays', [resident('unknown'), resident('large', 9)], 0, 'large'],
    ['a pin stays', [resident('large', 9), resident('small', 1, { pinned: true })], 0, 'large'],
    [
      'an idle repo stays',
      [resident('a', 9), resident('b', 5), resident('idle', 1, { lastBuildAt: -60 * minutes })],
      0,
      'b',
    ],
    ['a repo on its own stays', [resident('mono', 1)], 0, undefined],
    ['nothing goes to a builder that is busy too', [resident('a', 1), resident('b', 2)], 0.4, undefined],
  ])('%s', (_, residents, pressureOnOther, key) => {
    const pressure = new Map(Object.entries({ b0: 0.9, b1: pressureOnOther }));
    expect(shed(residents, pressure, full, 0)).toEqual(key && { key, to: 'b1' });
  });
});
