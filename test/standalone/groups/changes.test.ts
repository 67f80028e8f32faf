/** Groups that come and go in a standalone router's file. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, markCacheMount, startBuild, tryBuild } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { succeeded } from '../../support/process.ts';
import { longBuild, placed, trivial } from '../router/gate.ts';
import { startPool, withPullRequests } from './pools.ts';

let pool;
beforeAll(async () => {
  pool = await startPool(withPullRequests());
});

const entryOf = ({ name, address, group }, more = {}) => ({ name, address, group, ...more });
const builderOf = async (endpoint) =>
  placed((await build(endpoint, { context: trivial, route: 'shop' })).output).builder;

test('a group that is added takes builds, and a running build does not notice', async () => {
  const router = await pool.newRouter({ builders: [pool.b0], config: {} });
  const running = await longBuild(router, { route: 'shop' });

  router.configure({ ...withPullRequests(), builders: [pool.b0, pool.pr0].map((one) => entryOf(one)) });
  await router.logged({ message: 'configuration reloaded' });

  expect(await builderOf(await router.as('fork'))).toBe('pr0');
  succeeded(await running.finish());
  await router.kill();
});

test('a group that is dropped finishes its build, and the one that waited is told', async () => {
  const router = await pool.newRouter();
  router.configure({ builders: [entryOf(pool.b0), entryOf(pool.pr0, { maxBuilds: 1 })] });
  await router.logged({ message: 'configuration reloaded' });
  const fork = await router.as('fork');
  const running = await longBuild(fork, { route: 'shop' });
  const waiting = await startBuild(fork, { context: trivial, route: 'next' });
  await waiting.printed('[pool] waiting');

  router.configure({ groups: [], builders: [entryOf(pool.b0)] });

  expect(await waiting.done).toMatchObject({ code: 1, output: expect.stringContaining('trust: Untrusted') });
  succeeded(await running.finish());
  await router.logged({ message: 'builder is no longer needed', builder: 'pr0', group: 'prs' });
  expect((await tryBuild(fork, { context: trivial })).code).toBe(1);
  await router.kill();
});

test("a full group holds up no other group's builds", async () => {
  const router = await pool.newRouter();
  router.configure({ builders: [pool.b0, pool.pr0].map((one) => entryOf(one, { maxBuilds: 1 })) });
  await router.logged({ message: 'configuration reloaded' });
  const fork = await router.as('fork');
  const running = await longBuild(fork, { route: 'shop' });
  const waiting = await startBuild(fork, { context: trivial, route: 'next' });
  await waiting.printed('[pool] waiting');

  expect(await builderOf(router)).toBe('b0');
  expect(await router.metric('bkpool_builds_waiting', { group: 'prs' })).toBe(1);

  [await running.finish(), await waiting.done].forEach(succeeded);
  await router.kill();
});

test("the state file keeps each group's homes, and the main group's where a release without groups reads them", async () => {
  const stateFile = join(tempDir(), 'state.json');
  const router = await pool.newRouter({ config: { ...withPullRequests(), stateFile } });
  await Promise.all([builderOf(router), builderOf(await router.as('fork'))]);
  await router.kill('SIGTERM');
  await router.start();
  await router.kill('SIGTERM');

  expect(JSON.parse(readFileSync(stateFile, 'utf8'))).toMatchObject({
    version: 1,
    routes: [{ key: 'shop', builder: 'b0' }],
    groups: { 'prs.untrusted': { routes: [{ key: 'shop', builder: 'pr0' }] } },
  });
});

test("a repo's cache mounts follow it within its group, and stay in the other", async () => {
  const pr1 = await pool.newBuilder('pr1', { group: 'prs' });
  const router = await pool.newRouter({ config: { ...withPullRequests(), stateFile: join(tempDir(), 'state.json') } });
  const [fork, route] = [await router.as('fork'), 'moving'];
  await markCacheMount(router, 'trusted', { route });
  await markCacheMount(fork, 'untrusted', { route });

  router.configure({ builders: [pool.b0, pr1].map((one) => entryOf(one)) });
  await router.logged({ message: 'cache mounts handed over', key: route, group: 'prs', from: 'pr0', to: 'pr1' });

  expect((await markCacheMount(fork, 'later', { route })).found).toEqual(['untrusted']);
  expect((await markCacheMount(router, 'later', { route })).found).toEqual(['trusted']);
  await router.kill();
});
