import { Occupancy } from '../../../../src/router/placement/occupancy.ts';
import { place } from '../../../../src/router/placement/place.ts';
import { schedule } from '../../../../src/router/placement/schedule.ts';
import { names, world } from './world.ts';

const [home, second, third, fourth] = world().ring.choicesFor('shop');
const homes = { shop: { builder: home }, docs: { builder: second } };
const request = { key: 'shop', since: 0 };

test('with its second choice full too, a build holds out four times as long before it goes anywhere', () => {
  const fleet = world({ homes, builds: { [home]: 2, [second]: 2 } });
  expect(place(request, fleet, 119_000)).toMatchObject({ waitFor: 'home', until: 120_000 });
  expect(place(request, fleet, 120_000)).toEqual({ builder: third, home, placement: 'spill' });
});

test('a build does not wait for its home when its repo runs on another builder with room', () => {
  const occupancy = new Occupancy();
  for (const builder of [home, third, fourth]) occupancy.put({ key: 'shop', builder, internal: builder === third });
  const fleet = world({ homes, builds: { [home]: 2, [fourth]: 1 }, buildersRunning: occupancy.buildersRunning });
  expect(place(request, fleet, 0)).toEqual({ builder: fourth, home, placement: 'spill' });
});

test('a free place goes to a build that is at home there, before an older one that would spill', () => {
  const entries = ['shop', 'docs'].map((key, turn) => ({ id: key, key, since: turn, turn }));
  const verdicts = schedule(entries, world({ homes, builds: { [home]: 2, [second]: 1 } }), 60_000);
  expect([...verdicts.values()]).toMatchObject([{ waitFor: 'home' }, { builder: second, placement: 'home' }]);
});

test('with all its ring choices full, a build finds the one place that is left among 500 builders', () => {
  const choices = world({ count: 500 }).ring.choicesFor('shop');
  const free = names(500).findLast((name) => !choices.includes(name));
  const builds = Object.fromEntries(names(500).map((name) => [name, name === free ? 1 : 2]));
  const fleet = world({ count: 500, builds, homes: { shop: { builder: choices[0] } } });
  expect(place(request, fleet, 120_000)).toEqual({ builder: free, home: choices[0], placement: 'spill' });
});
