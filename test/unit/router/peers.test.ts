import { notesPath, Peers } from '../../../src/router/peers/peers.ts';
import { ClientLimits } from '../../../src/router/placement/client-limits.ts';
import { Reservations } from '../../../src/router/placement/reservations.ts';

const { jest } = import.meta;
const ticket = (id, rest = {}) => ({ id, key: 'shop', since: 1000, turn: 0, ...rest });
const onTheWire = (notes) => JSON.parse(JSON.stringify(notes));

/** Its own reservations come first, since it would dial the other router to tell of them. */
function routerWith(...own) {
  const reservations = new Reservations();
  for (const reservation of own) reservations.put(reservation);
  const peers = new Peers({
    self: 'new',
    clientLimits: new ClientLimits(),
    groups: () => [{ name: 'main', trust: 'Trusted', reservations }],
  });
  peers.update([{ name: 'released', host: '127.0.0.1' }]);
  const tell = (version, tickets) => onTheWire(peers.answer(onTheWire({ router: 'released', version, tickets })));
  return { occupancy: reservations.occupancy, tell };
}

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test('notes have the path and the fields that released routers read', () => {
  const { tell } = routerWith(
    ticket('runs', { builder: 'b0', internal: false }),
    ticket('takes no place', { builder: 'b0', internal: true }),
    ticket('waits'),
  );

  expect(notesPath).toBe('/tickets');
  expect(tell(1, [])).toEqual({
    router: 'new',
    version: expect.any(Number),
    tickets: [
      ticket('runs', { builder: 'b0', errand: false }),
      ticket('takes no place', { builder: 'b0', errand: true }),
      ticket('waits'),
    ],
    exporting: [],
    copying: [],
    groups: {},
    claims: [],
  });
});

test("a released router's tickets take places, but not its errands", () => {
  const { tell, occupancy } = routerWith();

  tell(1, [ticket('runs', { builder: 'b0' }), ticket('errand', { builder: 'b1', errand: true }), ticket('waits')]);

  expect(['b0', 'b1'].map(occupancy.buildsOn)).toEqual([1, 0]);
  expect([...occupancy.waiting]).toEqual([ticket('waits')]);
});

test('newer notes replace older ones, in whichever order they come', () => {
  const { tell, occupancy } = routerWith();

  for (const version of [1, 3, 2]) tell(version, [ticket('runs', { builder: `b${version}` })]);

  expect(['b1', 'b2', 'b3'].map(occupancy.buildsOn)).toEqual([0, 0, 1]);
});
