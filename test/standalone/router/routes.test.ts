import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, markCacheMount, startBuild } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildx, tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { placed, trivial } from './gate.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 4 });
});

const first = (count) => fleet.builders.slice(0, count).map(({ name, address }) => ({ name, address }));
async function newRouter(count, config = {}) {
  const stateFile = join(tempDir(), 'routes.json');
  const router = await fleet.newRouter({ builders: first(count), config: { stateFile, ...config } });
  return { router, stateFile, state: () => JSON.parse(readFileSync(stateFile, 'utf8')) };
}

test('growing from 2 to 4 builders, and a restart, turn none of 12 warm repos cold; new repos use the new builders', async () => {
  const { router } = await newRouter(2);
  const repos = (prefix, length) => Array.from({ length }, (_, index) => `${prefix}-${index}`);
  const each = (routes, mark) =>
    Promise.all(
      routes.map((route, index) => markCacheMount(router, `${mark}-${route}`, { route, tool: tools[index % 2] })),
    );
  const cold = await each(repos('old', 12), 'first');

  router.configure({ builders: first(4) });
  await router.kill('SIGTERM');
  await router.start();
  const warm = await each(repos('old', 12), 'second');
  const newcomers = await each(repos('new', 6), 'first');

  expect(cold.map(({ output }) => placed(output).placement)).toEqual(Array(12).fill('new'));
  expect(warm.map(({ found }) => found)).toEqual(repos('old', 12).map((route) => [`first-${route}`]));
  expect(new Set(newcomers.map(({ output }) => placed(output).builder))).toEqual(new Set(['b2', 'b3']));
});

test('a repo whose builder is dropped moves, and stays moved when that builder returns', async () => {
  const { router } = await newRouter(2);
  const place = async () => placed((await build(router, { route: 'shop', context: trivial })).output);
  const { builder: old } = await place();

  router.configure({ builders: first(2).filter(({ name }) => name !== old) });
  await router.logged({ message: 'configuration reloaded' });
  const moved = await place();
  router.configure({ builders: first(2) });
  await router.logged({ message: 'builder answers', builder: old }, 2);

  expect(moved).toEqual({ builder: expect.not.stringMatching(old), placement: 'moved' });
  expect(await place()).toEqual({ builder: moved.builder, placement: 'home' });
});

test('the records of unused repos are removed, but not a pin', async () => {
  const { router, stateFile, state } = await newRouter(2, { cache: { mounts: { keepFor: '1h' } } });
  await router.kill();
  const lastBuildAt = new Date(Date.now() - 2 * 3_600_000).toISOString();
  const routes = [
    { key: 'forgotten', builder: 'b0', lastBuildAt },
    { key: 'pinned', builder: 'b1', pinned: true, lastBuildAt },
    { key: 'recent', builder: 'b0' },
  ];
  writeFileSync(stateFile, JSON.stringify({ version: 1, routes }));
  await router.start();

  await eventually(() => expect(state().routes.map(({ key }) => key)).toEqual(['pinned', 'recent']));
  expect(placed((await build(router, { route: 'pinned', context: trivial })).output).builder).toBe('b1');
});

test('a state file that cannot be read is left as it is', async () => {
  const { router, stateFile } = await newRouter(1);
  await router.kill();
  writeFileSync(stateFile, '{"version": 1, "routes": [');

  await expect(router.start()).rejects.toThrow(/stateFile .*routes.json cannot be read/);
  expect(readFileSync(stateFile, 'utf8')).toBe('{"version": 1, "routes": [');
});

test('a router that starts while no builder runs answers from what it stored, and holds the build', async () => {
  const { router } = await newRouter(1);
  await router.kill('SIGTERM');
  await fleet.builders[0].kill();
  await router.start();

  expect((await buildx(router, ['inspect', '--bootstrap'])).stdout).toMatch(/Status: +running/);
  const waiting = await startBuild(router, { tool: 'buildx', route: 'shop', context: trivial });
  await waiting.printed('[pool] waiting for a builder: none is ready');
  await fleet.builders[0].start();

  expect((await waiting.done).code).toBe(0);
});
