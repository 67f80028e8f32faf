import { Ring } from '../../../../src/router/fleet/ring.ts';
import { place } from '../../../../src/router/placement/place.ts';
import { names, world } from './world.ts';

const key = 'github.com/acme/shop';
const [first, second, third] = new Ring(names(3)).choicesFor(key);
const now = 1_800_000_000_000;
const fleet = (rest) => world({ count: 3, homes: { [key]: { builder: first } }, ...rest });
const state = (name, presence) => ({ states: { [name]: { presence, since: now } } });

describe('a build that has lost its home', () => {
  const othersFull = { builds: { [second]: 2, [third]: 2 } };

  test.each([
    [
      'goes to its next choice without a wait, and keeps its home',
      state(first, 'down'),
      { builder: second, home: first, placement: 'failover' },
    ],
    ['avoids it though it is back', {}, { builder: second, placement: 'failover' }],
    ['passes over a next choice that is full', { builds: { [second]: 2 } }, { builder: third }],
    ['goes back to it if no other has room', othersFull, { builder: first, placement: 'home' }],
    ['waits if that is still down too', { ...othersFull, ...state(first, 'down') }, { waitFor: 'room' }],
  ])('%s', (_, rest, verdict) => {
    expect(place({ key, since: now, lost: [first] }, fleet(rest), now)).toMatchObject(verdict);
  });

  test('and its next choice goes to the third', () => {
    expect(place({ key, since: now, lost: [first, second] }, fleet(), now)).toMatchObject({ builder: third });
  });
});

test('a build that has lost another builder goes home', () => {
  expect(place({ key, since: now, lost: [second] }, fleet(), now)).toMatchObject({ builder: first, placement: 'home' });
});

describe('a build that gave its place back', () => {
  const full = { builds: { [second]: 2 } };
  const [goesOn, waits] = [{ builder: second }, { waitFor: 'resume', home: { name: second }, until: now + 600_000 }];

  test.each([
    ['goes on where it began, though its home has room', {}, 0, goesOn],
    ['goes on there though that drains', state(second, 'draining'), 0, goesOn],
    ["does not wait for its repo's cache mounts", { handingOver: () => true }, 0, goesOn],
    ['waits for a place there, and never spills', full, 599_999, waits],
    ['waits also on a full builder that drains', { ...full, ...state(second, 'draining') }, 0, waits],
    ['goes on regardless after queueTimeout', full, 600_000, goesOn],
    ['does not wait for a builder that is down', { ...full, ...state(second, 'down') }, 0, goesOn],
    ['does not wait for one that is no member', { ...full, builders: new Map() }, 0, goesOn],
  ])('%s', (_, rest, waitedMs, verdict) => {
    expect(place({ key, since: now, resumeOn: second }, fleet(rest), now + waitedMs)).toMatchObject(verdict);
  });
});
