import { join } from 'node:path';
import { buildFiles, markCacheMount } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { tools } from '../../support/clients.ts';
import { describeMounts, fillMounts, mountCount } from '../../support/mounts.ts';
import { buildProject } from '../remote-cache/projects.ts';
import { meteredPort } from '../router/slow-link.ts';
import { MiB } from '../router/sockets.ts';
import { printing, startPool, withPullRequests } from './pools.ts';

const warming = withPullRequests({ warmFromTrusted: true });
const withState = () => ({ ...warming, stateFile: join(tempDir(), 'state.json') });

let pool;
const routers = [];
beforeAll(async () => {
  pool = await startPool(warming);
  await pool.router.kill();
});
afterEach(() => Promise.all(routers.splice(0).map((router) => router.kill())));

async function newRouter(config = withState(), { b0 = pool.b0, pr0 = pool.pr0 } = {}) {
  const router = await pool.newRouter({ config, builders: [b0, pr0] });
  routers.push(router);
  return { router, fork: await router.as('fork') };
}

const mountsCopied = (router, key, count?) =>
  router.logged({ message: 'cache mounts copied for untrusted builds', key }, count);
const layersCopied = (router, key) => router.logged({ message: 'layers copied for untrusted builds', key });

async function inMount(endpoint, route, script) {
  const context = printing(`cd /c; ${script}`, '--mount=type=cache,target=/c');
  const { files, output } = await buildFiles(endpoint, { route, context, buildArgs: { ONCE: `${Math.random()}` } });
  return { found: files.result.trim(), output };
}
const sum = 'cat * 2>/dev/null | md5sum';
const fill = `for n in $(seq 24); do head -c ${MiB} /dev/urandom >$n; done; ${sum}`;

test('it is off unless asked for', async () => {
  const { router, fork } = await newRouter(withPullRequests());
  await markCacheMount(router, 'trusted', { route: 'off' });
  await buildProject(router, { route: 'off' });

  expect((await markCacheMount(fork, 'untrusted', { route: 'off' })).found).toEqual([]);
  expect((await buildProject(fork, { route: 'off' })).ran).toEqual(['install', 'compile']);
});

test('every kind of mount is copied ahead of a pull request, which changes nothing on the trusted side', async () => {
  const [{ router, fork }, route] = [await newRouter(), 'kinds'];
  const { found } = await fillMounts(router, { route });
  expect(await mountsCopied(router, route)).toMatchObject({ from: 'b0', to: 'pr0', mounts: mountCount });

  expect((await describeMounts(fork, { route })).found).toBe(found);
  expect((await describeMounts(fork, { route, change: 'rm -r deep; touch new' })).found).not.toBe(found);
  expect((await describeMounts(router, { route })).found).toBe(found);
  expect(await router.metric('bkpool_warm_ups_total', { group: 'prs', result: 'copied' })).toBeGreaterThan(0);
});

test.each([
  ['a state file', withState],
  ['none', () => warming],
])(
  'with %s, a pull request gets the mounts of a repo that was built before it was turned on',
  async (route, config) => {
    const before = await newRouter({ ...config(), ...withPullRequests() });
    await markCacheMount(before.router, route, { route });
    before.router.configure({ groups: warming.groups });
    await before.router.logged({ message: 'configuration reloaded' });

    const marks = await Promise.all(
      ['a', 'b'].map((mark) => markCacheMount(before.fork, `${mark} ${route}`, { route })),
    );
    for (const { found } of marks) expect(found).toContain(route);
  },
);

test("a later trusted build's mounts replace what pull requests have left", async () => {
  const [{ router, fork }, route] = [await newRouter(), 'refreshed'];
  await markCacheMount(router, 'monday', { route });
  await mountsCopied(router, route);
  await markCacheMount(fork, 'proposal', { route });
  expect((await markCacheMount(fork, 'another', { route })).found).toEqual(['monday', 'proposal']);

  expect((await markCacheMount(router, 'tuesday', { route })).found).toEqual(['monday']);
  expect((await markCacheMount(fork, 'last', { route })).found).toEqual(['monday', 'tuesday']);
});

describe.each(tools)('%s', (tool) => {
  test.each([
    ['at once', () => {}],
    ['after the copy', layersCopied],
  ])("a pull request that comes %s uses the trusted build's layers, and its own never go back", async (when, wait) => {
    const [{ router, fork }, route] = [await newRouter(), `layers-${tool}-${when.length}`];
    const trusted = await buildProject(router, { route, tool });
    await router.logged({ message: 'cache exported', key: route });
    await wait(router, route);

    expect(await buildProject(fork, { route, tool })).toMatchObject({ ran: [], files: trusted.files, warnings: [] });
    const proposed = await buildProject(fork, { route, tool, version: 'v2' });
    expect(proposed.ran).toEqual(['compile']);
    const merged = await buildProject(router, { route, tool, version: 'v2' });
    expect(merged.ran).toEqual(['compile']);
    expect(merged.files).not.toEqual(proposed.files);
  });
});

describe('while the untrusted builder stalls a copy', () => {
  async function stalled(route, routing = {}) {
    const link = await meteredPort(pool.pr0.address);
    const { router, fork } = await newRouter(
      { ...withState(), routing },
      { pr0: { ...pool.pr0, address: link.address } },
    );
    const stalling = link.stallAfter(8 * MiB, 'requests');
    const { found } = await inMount(router, route, fill);
    await stalling;
    return { router, fork, link, found };
  }

  test('a trusted build finds its mount whole, and the copy is made again later', async () => {
    const { router, fork, link, found } = await stalled('stalled');
    expect((await inMount(router, 'stalled', sum)).found).toBe(found);
    link.resume();
    await mountsCopied(router, 'stalled');
    expect((await inMount(fork, 'stalled', sum)).found).toBe(found);
  });

  test('a pull request waits, and then finds the whole copy', async () => {
    const { fork, link, found } = await stalled('awaited', { waitForHome: '60s' });
    const building = inMount(fork, 'awaited', sum);
    setTimeout(() => link.resume(), 2500);
    expect((await building).found).toBe(found);
  });

  test('a router that dies leaves no half of a mount to the next', async () => {
    const { router, link, found } = await stalled('abandoned');
    await router.kill();
    link.resume();
    const next = await newRouter(warming);
    expect((await inMount(next.fork, 'abandoned', sum)).found).toBe(found);
    expect((await inMount(next.router, 'abandoned', sum)).found).toBe(found);
  });
});

test('with the trusted builder away, a pull request builds cold, and then warm from its own', async () => {
  const { fork } = await newRouter(withState(), { b0: { name: 'b0', address: 'unix:///nowhere' } });
  expect((await markCacheMount(fork, 'first', { route: 'alone' })).found).toEqual([]);
  expect((await markCacheMount(fork, 'second', { route: 'alone' })).found).toEqual(['first']);
});

test("a trusted builder's emptied disk costs a pull request only warmth", async () => {
  const [{ router, fork }, route] = [await newRouter(), 'emptied'];
  await pool.pr0.kill();
  await buildProject(router, { route });
  await router.logged({ message: 'cache exported', key: route });
  await pool.b0.restart({ emptyCache: true });
  await pool.pr0.start();

  expect(await buildProject(fork, { route })).toMatchObject({ ran: ['install', 'compile'], warnings: [] });
});
