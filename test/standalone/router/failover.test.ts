import { once } from 'node:events';
import { createServer } from 'node:net';
import { build, markCacheMount, startBuild, tryBuild } from '../../support/build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { longBuild, placed, trivial } from './gate.ts';

let fleet, router;
beforeAll(async () => {
  fleet = await startFleet({ builders: 3, router: { config: { routing: { waitForHome: '0s' } } } });
  ({ router } = fleet);
});
const named = (name) => fleet.builders.find((builder) => builder.name === name);
const allUp = () => eventually(async () => (await router.metric('bkpool_builder_up')) === 3);

test('a repo builds on one stand-in while its home is down, and comes home to its cache mount', async () => {
  const route = 'travels';
  const home = placed((await markCacheMount(router, 'at-home', { route })).output).builder;

  await named(home).kill();
  const away = await markCacheMount(router, 'away', { route });
  const stillAway = await markCacheMount(router, 'still-away', { route });
  await named(home).start();
  await allUp();
  const back = await markCacheMount(router, 'back', { route });

  expect(placed(away.output)).toEqual({ builder: expect.not.stringMatching(home), placement: 'failover' });
  expect(stillAway.found).toEqual(['away']);
  expect(placed(back.output)).toEqual({ builder: home, placement: 'home' });
  expect(back.found).toEqual(['at-home']);
});

test.each(tools)('%s: a build whose builder is killed fails within 5 s, and names it', async (tool) => {
  const running = await longBuild(router, { tool, route: `killed-${tool}` });

  const killedAt = Date.now();
  await named(running.builder).kill();
  const { code, output } = await running.done;

  expect(Date.now() - killedAt).toBeLessThan(5000);
  expect(code).not.toBe(0);
  expect(output).toContain(`builder ${running.builder} went away`);
  await router.logged({ key: `killed-${tool}`, outcome: 'lost' });
  await named(running.builder).start();
  await allUp();
});

test('a home that has frozen since its last build costs the next one a wait, and no retry', async () => {
  const fresh = await fleet.newRouter();
  const route = 'frozen';
  const home = named(placed((await build(fresh, { context: trivial, route })).output).builder);

  process.kill(home.pid(), 'SIGSTOP');
  const { output } = await build(fresh, { context: trivial, route }).finally(() => process.kill(home.pid(), 'SIGCONT'));

  expect(placed(output)).toEqual({ builder: expect.not.stringMatching(home.name), placement: 'failover' });
  expect(await fresh.metric('bkpool_build_losses_total')).toBe(0);
  await allUp();
});

test('a build waits for a home that is restarting, and runs warm', async () => {
  const patient = await fleet.newRouter({ config: { routing: { waitForHome: '2m' } } });
  const route = 'patient';
  const home = placed((await build(patient, { context: trivial, route })).output).builder;

  await named(home).kill();
  const waiting = await startBuild(patient, { context: trivial, route });
  await waiting.printed(`[pool] waiting for ${home}, which has this repo's cache and is not ready`);
  await named(home).start();

  const { code, output } = await waiting.done;
  expect(code).toBe(0);
  expect(placed(output)).toEqual({ builder: home, placement: 'home' });
});

test('a daemon that listens but does not answer, as while its cache loads, gets no build', async () => {
  const mute = createServer((socket) => socket.on('error', () => {})).listen(0, '127.0.0.1');
  await once(mute, 'listening');
  onCleanUp(() => mute.close());
  const loading = { name: 'loading', address: `tcp://127.0.0.1:${mute.address().port}` };
  const wary = await fleet.newRouter({ builders: [fleet.builders[0], loading] });

  const routes = ['a', 'b', 'c', 'd', 'e', 'f'];
  const results = await Promise.all(routes.map((route) => build(wary, { context: trivial, route })));

  expect(new Set(results.map(({ output }) => placed(output).builder))).toEqual(new Set(['b0']));
  expect(results.map(({ output }) => placed(output).placement)).toContain('failover');
  expect(await wary.metric('bkpool_builder_up', { builder: 'loading' })).toBe(0);
});

test.each(tools)('%s: with no builder at all, the refusal says so', async (tool) => {
  const nowhere = { name: 'gone', address: 'unix:///nonexistent.sock' };
  const lonely = await fleet.newRouter({ builders: [nowhere], config: { routing: { queueTimeout: '1s' } } });

  // buildx tries for 20 s to reach a builder that has never answered, so it gets one that has.
  if (tool === 'buildx') {
    lonely.configure({ builders: [{ name: 'b0', address: fleet.builders[0].address }] });
    await lonely.logged({ message: 'builder answers' });
    lonely.configure({ builders: [nowhere] });
    await lonely.logged({ message: 'builder does not answer' }, 2);
  }
  const { code, output } = await tryBuild(lonely, { tool, context: trivial, route: 'lonely' });

  expect(code).not.toBe(0);
  expect(output).toContain('gave up after 1s (routing.queueTimeout) of waiting for a builder: none is ready');
});
