import fc from 'fast-check';
import { Ledger } from '../../../../src/router/placement/ledger.ts';
import { buildsByBuilder } from '../../../../src/router/placement/schedule.ts';
import { names, world } from './world.ts';

const keys = ['shop', 'docs'];
const builder = fc.option(fc.constantFrom(...names(4)), { nil: undefined });
const ticket = fc.record({ key: fc.constantFrom(...keys), errand: fc.boolean(), builder });
const slot = fc.nat(5);
const step = fc.oneof(
  fc.record({ put: slot, builder }),
  fc.record({ remove: slot }),
  fc.record({ router: fc.constantFrom('r1', 'r2'), tickets: fc.option(fc.array(ticket), { nil: undefined }) }),
  fc.record({ down: fc.constantFrom(...names(3)) }),
);

test('whatever comes, goes or is heard, the counts are those of a fresh look at all tickets', () => {
  const run = (steps) => {
    const ledger = new Ledger();
    const { occupancy } = ledger;
    const own = names(6).map((id, index) => ({ id, key: keys[index % 2], errand: index === 5 }));
    const heard = {};
    let builders = new Map();
    for (const { put, builder, remove, router, tickets, down } of steps) {
      if (put !== undefined) ledger.put(Object.assign(own[put], { builder }));
      else if (remove !== undefined) ledger.remove(own[remove]);
      else if (router) ledger.hear(router, (heard[router] = tickets));
      else occupancy.survey((builders = world({ count: 3, states: { [down]: { presence: 'down' } } }).builders));

      const all = [...ledger.own, ...Object.values(heard).flatMap((theirs) => theirs ?? [])];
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
