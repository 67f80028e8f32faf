import { renameSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { buildFiles, cacheMountProbe, checkout, markCacheMount, poolLines, tryBuild } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { tools } from '../support/clients.ts';
import { startFleet } from '../support/fleet.ts';

let fleet, router;
beforeAll(async () => {
  fleet = await startFleet();
  router = fleet.router;
});

describe('files of the same name, size and mtime', () => {
  const Dockerfile = 'FROM scratch\nCOPY owner /';

  /** Every Jenkins agent has a checkout of this name. */
  async function workspace(owner, remote) {
    const dir = join(tempDir(), 'workspace');
    renameSync(remote ? await checkout(remote, { Dockerfile, owner }) : tempDir({ Dockerfile, owner }), dir);
    utimesSync(join(dir, 'owner'), 1e9, 1e9);
    return dir;
  }

  const ownerSeen = async (endpoint, options) => (await buildFiles(endpoint, options)).files.owner;

  test.each(tools)('are mixed up by a lone daemon, with %s', async (tool) => {
    const [lone] = fleet.builders;
    await ownerSeen(lone, { tool, context: await workspace('shop') });
    expect(await ownerSeen(lone, { tool, context: await workspace('docs') })).toBe('shop');
  });

  test.each([
    ['two repos', 'buildctl', async (owner) => ({ route: owner, context: await workspace(owner) })],
    ['builds that name no repo', 'buildctl', async (owner) => ({ context: await workspace(owner) })],
    ['builds that name no repo', 'buildx', async (owner) => ({ context: await workspace(owner) })],
    [
      'two checkouts',
      'buildx',
      async (owner) => ({ context: await workspace(owner, `git@github.com:acme/${owner}.git`) }),
    ],
  ])('stay apart for %s, with %s, in turn and at once', async (_, tool, optionsFor) => {
    const owners = ['shop', 'docs', 'shop', 'docs'];
    const builds = await Promise.all(owners.map(async (owner) => ({ tool, ...(await optionsFor(owner)) })));
    const inTurn = [];
    for (const options of builds) inTurn.push(await ownerSeen(router, options));
    expect(inTurn).toEqual(owners);
    expect(await Promise.all(builds.map((options) => ownerSeen(router, options)))).toEqual(owners);
  });
});

describe.each(tools)('cache mounts of one id, with %s', (tool) => {
  const found = async (endpoint, repo, mark, options = {}) =>
    (await markCacheMount(endpoint, `${tool}-${mark}`, { tool, route: `${tool}/${repo}`, ...options })).found
      .filter((each) => each.startsWith(tool))
      .map((each) => each.slice(tool.length + 1));

  test('belong to one repo, and --no-cache empties only its own', async () => {
    expect(await found(router, 'shop', 'a')).toEqual([]);
    expect(await found(router, 'docs', 'b')).toEqual([]);
    expect(await found(router, 'docs', 'c', { args: ['--no-cache'] })).toEqual([]);
    expect(await found(router, 'shop', 'd')).toEqual(['a']);
    expect(await found(router, 'docs', 'e')).toEqual(['c']);
  });

  test('are shared under the scope Shared', async () => {
    const shared = await fleet.newRouter({ config: { cache: { mounts: { scope: 'Shared' } } } });
    expect(await found(shared, 'shop', 'f')).toEqual([]);
    expect(await found(shared, 'docs', 'g')).toEqual(['f']);
  });

  test("are shared by repos that set one namespace, since the client's wins", async () => {
    const options = { buildArgs: { BUILDKIT_CACHE_MOUNT_NS: 'team' } };
    expect(await found(router, 'shop', 'h', options)).toEqual([]);
    expect(await found(router, 'docs', 'i', options)).toEqual(['h']);
  });
});

test("a key that is another's prefix does not reach into its cache mounts", async () => {
  const nested = { Dockerfile: cacheMountProbe.Dockerfile.replace('id=marks', 'id=api/marks') };
  await markCacheMount(router, 'outer', { route: 'mono', context: nested });
  expect((await markCacheMount(router, 'inner', { route: 'mono/api' })).found).toEqual([]);
});

test('clones over SSH and HTTPS share their cache mounts, and the login shows nowhere', async () => {
  const ssh = await checkout('git@ssh.dev.azure.com:v3/acme/Web%20Site/shop', cacheMountProbe);
  await markCacheMount(router, 'ssh', { tool: 'buildx', context: ssh });
  const args = ['--opt', 'vcs:source=https://ci:s3cr3t@dev.azure.com/acme/Web%20Site/_git/shop'];
  const { found, output } = await markCacheMount(router, 'https', { args });
  expect(found).toEqual(['ssh']);
  expect(poolLines(output)).toEqual([expect.stringContaining('dev.azure.com/acme/web site/shop: b0')]);
  expect(output + router.process().output()).not.toContain('s3cr3t');
});

test.each(tools)('%s is told why a key is refused', async (tool) => {
  const attempts = ['x'.repeat(257), 'shop\x1b[2J'].map((route) =>
    tryBuild(router, { tool, route, context: cacheMountProbe }),
  );
  expect(await Promise.all(attempts)).toMatchObject([
    { code: 1, output: expect.stringContaining('BUILDKIT_POOL_ROUTE is too long (257 bytes)') },
    { code: 1, output: expect.stringContaining('BUILDKIT_POOL_ROUTE holds control characters') },
  ]);
});
