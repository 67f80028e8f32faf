import fc from 'fast-check';
import { place, wantedBy } from '../../../../src/router/placement/place.ts';
import { Ring } from '../../../../src/router/fleet/ring.ts';
import { names, world } from './world.ts';

const key = 'github.com/acme/shop';
const [first, second, third, fourth] = new Ring(names(4)).choicesFor(key);
const at = (builder, more = {}) => ({ homes: { [key]: { builder, ...more } } });
const all = (value) => Object.fromEntries(names(4).map((name) => [name, value]));
const away = (presence, since) => ({ ...at(first), states: { [first]: { presence, since } } });

test.each([
  ['asleep', first],
  ['waking', first],
  ['down', undefined],
])('a build whose home is %s asks the autoscaler for %s', (presence, wanted) => {
  const wait = place({ key, since: 0 }, world(away(presence, 0)), 0);
  expect([wait.waitFor, wantedBy(wait)?.name]).toEqual(['home', wanted]);
});

describe('a build that arrived at 0', () => {
  test.each([
    [
      'goes by the ring when nothing can be recorded',
      { recording: false, repos: { [first]: 9 } },
      0,
      { builder: first, placement: 'home' },
    ],
    ['of a new repo takes its first choice among equals', {}, 0, { builder: first, placement: 'new' }],
    [
      'of a new repo takes the choice with the fewest repos',
      { repos: { [first]: 2, [second]: 2, [third]: 1 } },
      0,
      { builder: third, home: third },
    ],
    [
      'of a new repo waits for no full builder',
      { builds: { ...all(2), [fourth]: 0 } },
      0,
      { builder: fourth, placement: 'new' },
    ],
    ['goes to its recorded home, whatever the ring says', at(fourth), 0, { builder: fourth, placement: 'home' }],
    ['keeps its home while nothing can be recorded', { ...at(fourth), recording: false }, 0, { builder: fourth }],
    ['says that its home has changed', at(third, { lastHome: first }), 0, { builder: third, placement: 'moved' }],
    ['moves when its home is no member', at('b9'), 0, { builder: first, home: first, placement: 'moved' }],
    [
      'keeps a pin to a builder that is no member',
      at('b9', { pinned: true }),
      0,
      { builder: first, home: 'b9', placement: 'failover' },
    ],
    ['waits for a full home', { ...at(first), builds: { [first]: 2 } }, 29_999, { waitFor: 'home', until: 30_000 }],
    [
      'then spills, and keeps its home',
      { ...at(first), builds: { [first]: 2 } },
      30_000,
      { builder: second, home: first, placement: 'spill' },
    ],
    [
      'spills rather than be refused',
      { ...at(first), builds: { [first]: 2 }, queueTimeoutMs: 1000 },
      1000,
      { placement: 'spill' },
    ],
    ['waits for a home that has just gone down', away('down', -10_000), 0, { waitFor: 'home', until: 20_000 }],
    [
      'does not wait for one that has long been down',
      away('down', -60_000),
      0,
      { builder: second, placement: 'failover' },
    ],
    ['does not wait anew when its home changes state', away('down', 25_000), 30_000, { placement: 'failover' }],
    [
      'waits for a sleeping home, so that it is woken',
      away('asleep', -1e9),
      0,
      { waitFor: 'home', home: { name: first } },
    ],
    ['gives a waking home time to find a node', away('waking', 1000), 200_000, { waitFor: 'home', until: 300_000 }],
    ['queues when all are full', { ...at(first), builds: all(2) }, 0, { waitFor: 'room', until: 600_000 }],
    [
      'names its home when the pool sleeps',
      { ...at(third), states: all({ presence: 'asleep' }) },
      0,
      { waitFor: 'builder', home: { name: third } },
    ],
    ['queues in a pool of none', { count: 0 }, 0, { waitFor: 'builder' }],
  ])('%s', (_, fleet, now, verdict) => {
    expect(place({ key, since: 0 }, world(fleet), now)).toMatchObject(verdict);
  });
});

test('once its patience is over, a build goes exactly when a builder has room, and only to such a one', () => {
  const builder = fc.record({
    presence: fc.constantFrom('up', 'down', 'draining', 'asleep', 'waking'),
    builds: fc.nat(3),
  });
  fc.assert(
    fc.property(
      fc.array(builder, { maxLength: 8 }),
      fc.string(),
      fc.nat(9),
      fc.boolean(),
      (list, key, home, recording) => {
        const by = (pick) => Object.fromEntries(list.map((one, index) => [`b${index}`, pick(one)]));
        const states = by(({ presence }) => ({ presence }));
        const fleet = world({
          count: list.length,
          states,
          builds: by(({ builds }) => builds),
          homes: { [key]: { builder: `b${home}` } },
          recording,
        });
        const open = names(list.length).filter((_, index) => list[index].presence === 'up' && list[index].builds < 2);

        expect(open.length > 0 ? open : [undefined]).toContain(place({ key, since: 0 }, fleet, 600_000).builder);
      },
    ),
    { seed: 1 },
  );
});

describe('the ring', () => {
  const keys = Array.from({ length: 2000 }, (_, index) => `repo-${index}`);

  test.each([2, 6, 48])('gives a key to a builder added to %i, or leaves it where it was', (count) => {
    const [before, after] = [new Ring(names(count)), new Ring(names(count + 1))];
    const moved = keys.filter((key) => before.choicesFor(key)[0] !== after.choicesFor(key)[0]);

    expect(new Set(moved.map((key) => after.choicesFor(key)[0]))).toEqual(new Set([`b${count}`]));
    expect(moved.length / (keys.length / (count + 1))).toBeCloseTo(1, 0);
  });

  test('takes any key', () => {
    for (const key of ['constructor', '__proto__', ''])
      expect(new Ring(names(3)).choicesFor(key).sort()).toEqual(names(3));
  });
});
