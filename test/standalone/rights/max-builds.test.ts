import { build, checkout, poolLines, startBuild, tryBuild } from '../../support/build.ts';
import { buildx, tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { longBuild, newGate, trivial } from '../router/gate.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
});

/** Each builder has room for three. */
async function poolWith(maxBuilds, config = {}) {
  const builders = fleet.builders.map(({ name, address }) => ({ name, address, maxBuilds: 3 }));
  const router = await fleet.newRouter({ config: { builders, clients: [{ name: 'greedy', maxBuilds }], ...config } });
  const heldBack = (count) => eventually(async () => (await router.metric('bkpool_builds_held_back')) === count);
  return { router, greedy: await router.as('greedy'), heldBack };
}

test("with one client offering ten times its maxBuilds, another's builds do not wait", async () => {
  const { router, greedy, heldBack } = await poolWith(2);
  const gate = await newGate();
  const offered = await Promise.all(
    Array.from({ length: 20 }, (_, index) =>
      startBuild(greedy, {
        route: index % 2 ? 'shop' : `repo-${index}`,
        context: gate.context,
        buildArgs: { NAME: `n${index}` },
      }),
    ),
  );
  await Promise.all([gate.reached(2), heldBack(18)]);
  // These are no reason to add builders.
  expect(await router.metric('bkpool_builds_waiting')).toBe(0);

  for (const tool of tools) {
    const { output } = await build(router, { tool, route: 'shop', context: trivial });
    expect(poolLines(output)).toEqual([expect.stringMatching(/shop: b\d \(home\)/)]);
  }
  const reason = '[pool] waiting for another build of this client to end: it may run 2 at once (maxBuilds)';
  await eventually(() => offered.filter(({ output }) => output().includes(reason)).length >= 18);

  await eventually(() => (gate.letThrough(), offered.every(({ hasEnded }) => hasEnded())), {
    intervalMs: 300,
    timeoutMs: 180_000,
  });
  for (const { done } of offered) succeeded(await done);
  expect(gate.mostInside()).toBe(2);
});

test.each(tools)(
  '%s: Ctrl-C ends the wait, a timeout names the limit, and raising it lets the next one go',
  async (tool) => {
    const { router, greedy, heldBack } = await poolWith(1);
    const first = await longBuild(greedy, { tool, route: 'shop', buildArgs: { NAME: tool } });
    const [impatient, patient] = await Promise.all(
      [0, 1].map(() => startBuild(greedy, { tool, route: 'shop', context: trivial })),
    );
    await heldBack(2);
    await impatient.kill('SIGINT');
    await heldBack(1);

    router.configure({ clients: [{ name: 'greedy', maxBuilds: 2 }] });
    succeeded(await patient.done);

    router.configure({ clients: [{ name: 'greedy', maxBuilds: 1 }], routing: { queueTimeout: '1s' } });
    await router.logged({ message: 'configuration reloaded' }, 2);
    const { code, output } = await tryBuild(greedy, { tool, route: 'late', context: trivial });
    expect([code, output]).toEqual([1, expect.stringMatching(/gave up after 1s .* raise the client's maxBuilds/)]);
    succeeded(await first.finish());
  },
);

test('a limit that is set later counts the builds that run already', async () => {
  const { router, greedy, heldBack } = await poolWith(undefined);
  const first = await longBuild(greedy, { route: 'shop', buildArgs: { NAME: 'early' } });
  router.configure({ clients: [{ name: 'greedy', maxBuilds: 1 }] });
  await router.logged({ message: 'configuration reloaded' });
  const second = await startBuild(greedy, { route: 'blog', context: trivial });
  await heldBack(1);
  for (const done of [first.finish(), second.done]) succeeded(await done);
});

test('targets of a bake that wait for each other pass with a limit of one', async () => {
  const { greedy } = await poolWith(1);
  const target = (name, more = '') =>
    `target "${name}" {\n target = "${name}"\n args = { BUILDKIT_POOL_ROUTE = "${name}" }\n ${more}\n}\n`;
  const fromBase = 'contexts = { parent = "target:base" }';
  const cwd = await checkout('https://github.com/acme/shop.git', {
    Dockerfile:
      'FROM busybox AS base\nRUN touch /base\nFROM parent AS api\nRUN ls /base\nFROM parent AS web\nRUN cat /base\n',
    'docker-bake.hcl': target('base') + target('api', fromBase) + target('web', fromBase),
  });
  succeeded(await buildx(greedy, ['bake', 'api', 'web'], { cwd }));
});
