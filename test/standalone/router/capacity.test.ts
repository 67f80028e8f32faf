import { build, startBuild, tryBuild } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { longBuild, newGate, placed, trivial } from './gate.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 3 });
});

/** In front of the first `count` builders, each of which takes one build. */
const newRouter = (count, routing) => {
  const builders = fleet.builders.slice(0, count).map(({ name, address }) => ({ name, address, maxBuilds: 1 }));
  return fleet.newRouter({ config: { builders, routing } });
};
const waiting = (router, count) => eventually(async () => (await router.metric('bkpool_builds_waiting')) === count);

describe.each(tools)('%s', (tool) => {
  test("a repo's second build waits for its home, and runs there when the first ends in time", async () => {
    const router = await newRouter(3, { waitForHome: '2m' });
    const first = await longBuild(router, { tool, route: 'shop' });

    const second = await startBuild(router, { tool, route: 'shop', context: trivial });
    await second.printed(/waited \d+s; tries another builder in 1\d\ds/);
    await first.finish();

    const { code, output } = await second.done;
    expect(code).toBe(0);
    expect(output).toContain(`[pool] waiting for ${first.builder}, which has this repo's cache and is full`);
    expect(placed(output)).toEqual({ builder: first.builder, placement: 'home' });
  });

  test('it spills when the first does not, and always to the same builder', async () => {
    const router = await newRouter(3, { waitForHome: '1s' });
    const first = await longBuild(router, { tool, route: 'shop' });

    const spill = async () => placed((await build(router, { tool, route: 'shop', context: trivial })).output);
    const second = await spill();

    expect(second).toEqual({ builder: expect.not.stringMatching(first.builder), placement: 'spill' });
    expect(await spill()).toEqual(second);
    expect((await first.finish()).code).toBe(0);
  });

  test('Ctrl-C frees the place in the queue, and a timeout names its cause', async () => {
    const router = await newRouter(1, { waitForHome: '0s', queueTimeout: '1m' });
    const first = await longBuild(router, { tool, route: 'shop' });

    const impatient = await startBuild(router, { tool, route: 'impatient', context: trivial });
    await impatient.printed('[pool] waiting for a free builder: all are full');
    await impatient.kill('SIGINT');
    await waiting(router, 0);
    await router.logged({ key: 'impatient', outcome: 'cancelled' });

    router.configure({ routing: { waitForHome: '0s', queueTimeout: '1s' } });
    await router.logged({ message: 'configuration reloaded' });
    const { code, output } = await tryBuild(router, { tool, route: 'late', context: trivial });
    expect(code).not.toBe(0);
    expect(output).toMatch(/gave up after 1s \(routing.queueTimeout\) .*all are full. Add builders/);
    expect((await first.finish()).code).toBe(0);
  });
});

test('a queue never exceeds the limit, and serves repos in turn', async () => {
  const router = await newRouter(1, { waitForHome: '0s' });
  const gate = await newGate();
  const builds = [];
  for (const name of ['busy-1', 'busy-2', 'busy-3', 'busy-4', 'other-1']) {
    builds.push(
      await startBuild(router, { route: name.split('-')[0], context: gate.context, buildArgs: { NAME: name } }),
    );
    await gate.reached();
    await waiting(router, builds.length - 1);
  }

  const order = [];
  while (order.length < builds.length) {
    await gate.reached();
    order.push(...gate.names());
    gate.letThrough();
  }

  expect(order).toEqual(['busy-1', 'busy-2', 'other-1', 'busy-3', 'busy-4']);
  expect(gate.mostInside()).toBe(1);
  for (const { done } of builds) expect((await done).code).toBe(0);
});
