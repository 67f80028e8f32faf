import fc from 'fast-check';
import { Reservations } from '../../../../src/router/placement/reservations.ts';
import { buildsByBuilder } from '../../../../src/router/placement/schedule.ts';
import { names, world } from './world.ts';

const keys = ['shop', 'docs'];
const builder = fc.option(fc.constantFrom(...names(4)), { nil: undefined });
const reservation = fc.record({ key: fc.constantFrom(...keys), internal: fc.boolean(), builder });
const slot = fc.nat(5);
const step = fc.oneof(
  fc.record({ put: slot, builder }),
  fc.record({ remove: slot }),
  fc.record({ router: fc.constantFrom('r1', 'r2'), entries: fc.option(fc.array(reservation), { nil: undefined }) }),
  fc.record({ down: fc.constantFrom(...names(3)) }),
);

test('whatever comes, goes or is heard, the counts are those of a fresh look at all reservations', () => {
  const run = (steps) => {
    const reservations = new Reservations();
    const { occupancy } = reservations;
    const own = names(6).map((id, index) => ({ id, key: keys[index % 2], internal: index === 5 }));
    const heard = {};
    let builders = new Map();
    for (const { put, builder, remove, router, entries, down } of steps) {
      if (put !== undefined) reservations.put(Object.assign(own[put], { builder }));
      else if (remove !== undefined) reservations.remove(own[remove]);
      else if (router) reservations.hear(router, (heard[router] = entries));
      else occupancy.survey((builders = world({ count: 3, states: { [down]: { presence: 'down' } } }).builders));

      const all = [...reservations.own, ...Object.values(heard).flatMap((theirs) => theirs ?? [])];
      const builds = buildsByBuilder(all);
      const hasRoom = ({ name, presence }) => presence === 'up' && (builds.get(name) ?? 0) < 2;
      expect(names(4).map(occupancy.buildsOn)).toEqual(names(4).map((name) => builds.get(name) ?? 0));
      expect([...occupancy.vacant].sort()).toEqual([...builders.values()].filter(hasRoom).map(({ name }) => name));
      expect(occupancy.waiting.size).toBe(all.filter((one) => !one.builder).length);
      const ofShop = buildsByBuilder(all.filter(({ key }) => key === 'shop'));
      expect(occupancy.buildersRunning('shop').sort()).toEqual([...ofShop.keys()].sort());
    }
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 30, size: 'max' }), run), { seed: 1, numRuns: 50 });
});
