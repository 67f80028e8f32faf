/** A build service sends the builds of all its repos over one connection. */
import { join } from 'node:path';
import { cacheMountProbe, markCacheMount } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { startBuildService } from '../../support/library-client.ts';
import { newGate, placed, trivial } from './gate.ts';
import { relayTo } from './slow-link.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
});

/** With a state file, the first two repos get different homes. */
async function connect(maxBuilds?: number) {
  const builders = fleet.builders.map(({ name, address }) => ({ name, address, maxBuilds }));
  const config = { builders, routing: { waitForHome: '2m' }, stateFile: join(tempDir(), 'routes.json') };
  const router = await fleet.newRouter({ config });
  return { router, service: await startBuildService(router) };
}

/** The build stays in its step until the gate lets it go. */
const startHeld = (service, gate, route: string, NAME = route) =>
  service.startBuild({
    route,
    context: { Dockerfile: `${gate.context.Dockerfile}RUN touch /done\nFROM scratch\nCOPY --from=0 /done /\n` },
    buildArgs: { NAME },
  });

async function builderOf({ done }) {
  const result = await done;
  expect(result).toMatchObject({ code: 0, connections: 1 });
  return placed(result.output).builder;
}

test.each(['solve', 'gateway'] as const)(
  "%s: each repo's build goes to its home, and finds its cache mount",
  async (style) => {
    const { router, service } = await connect();
    const repos = [`shop-${style}`, `blog-${style}`];
    const homes = [];
    for (const route of repos)
      homes.push(placed((await markCacheMount(router, `0-${route}`, { route })).output).builder);
    expect(homes.toSorted()).toEqual(['b0', 'b1']);

    async function mark(route: string, round: number) {
      const buildArgs = { MARK: `${round}-${route}` };
      const { files, output, connections } = await service.buildFiles({
        style,
        route,
        context: cacheMountProbe,
        buildArgs,
      });
      expect(placed(output)).toEqual({ builder: homes[repos.indexOf(route)], placement: 'home' });
      expect(files.found).toBe(Array.from({ length: round }, (_, earlier) => `${earlier}-${route}\n`).join(''));
      expect(connections).toBe(1);
    }
    for (const route of repos) await mark(route, 1);
    await Promise.all(repos.map((route) => mark(route, 2)));
  },
);

test.each([
  { of: 'four repos', routes: ['one', 'two', 'three', 'four'], places: 2 },
  { of: 'one repo', routes: ['shop', 'shop', 'shop'], places: 1 },
])('maxBuilds holds for the builds of $of', async ({ routes, places }) => {
  const { router, service } = await connect(1);
  const gate = await newGate();
  const builds = routes.map((route, index) => startHeld(service, gate, route, `${route}-${index}`));

  for (let left = routes.length; left > 0; left -= places) {
    await gate.reached(places);
    await eventually(async () => expect(await router.metric('bkpool_builds_waiting')).toBe(left - places));
    gate.letThrough();
  }

  const builders = await Promise.all(builds.map(builderOf));
  expect(gate.mostInside()).toBe(places);
  expect(new Set(builders).size).toBe(places);
});

test('a builder that was dropped gets no new builds from a connection that stays busy, and is let go', async () => {
  const { router, service } = await connect();
  const build = (route: string) => builderOf(service.startBuild({ route, context: trivial }));
  const [dropped, kept] = [await build('leaving'), await build('staying')];
  const [firstGate, secondGate] = [await newGate(), await newGate()];
  const [onDropped, onKept] = [startHeld(service, firstGate, 'leaving'), startHeld(service, secondGate, 'staying')];
  await Promise.all([firstGate.reached(), secondGate.reached()]);

  router.configure({
    builders: router.config.builders.filter(({ name }) => name !== dropped),
    routing: { waitForHome: '0s' },
  });
  await router.logged({ message: 'configuration reloaded' });

  for (const route of ['leaving', 'new-1', 'new-2', 'new-3']) expect(await build(route)).toBe(kept);
  expect(router.logs('builder is no longer needed')).toEqual([]);
  firstGate.open();
  expect(await builderOf(onDropped)).toBe(dropped);
  await router.logged({ message: 'builder is no longer needed', builder: dropped });
  secondGate.open();
  expect(await builderOf(onKept)).toBe(kept);
});

test('a router that is leaving sends a busy connection on to another, and fails none of its builds', async () => {
  const [leaving, staying] = [await fleet.newRouter(), await fleet.newRouter()];
  let target = leaving;
  const address = await relayTo(
    () => target.address,
    () => {},
  );
  const [service, gate] = [await startBuildService({ address, tls: leaving.tls }), await newGate()];
  const held = startHeld(service, gate, 'long');
  await gate.reached();

  target = staying;
  const stopped = leaving.kill('SIGTERM');
  await leaving.logged({ message: 'draining' });
  const results = [];
  await eventually(async () => {
    results.push(await service.startBuild({ route: 'short', context: trivial }).done);
    return staying.logs('build').length > 0;
  });
  gate.open();

  expect([...results, await held.done].filter(({ code }) => code !== 0)).toEqual([]);
  expect((await stopped).code).toBe(0);
});
