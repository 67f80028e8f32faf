/** `team` has the repos of github.com/acme, `job` has one of them, and `ci` has all. */
import { ContainerRequestSchema } from '../../../src/buildkit/generated/container_pb.ts';
import { Method } from '../../../src/buildkit/grpc.ts';
import { encode, SolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { build, buildFiles, checkout, markCacheMount, poolLines, tryBuild } from '../../support/build.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { buildctl, buildx, tools } from '../../support/clients.ts';
import { definitionWithMount } from '../../support/definitions.ts';
import { startFleet } from '../../support/fleet.ts';
import { serveGit } from '../../support/git.ts';
import { startIssuer } from '../../support/issuer.ts';
import { libraryBuild } from '../../support/library-client.ts';
import { succeeded } from '../../support/process.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { logIn } from '../../support/tokens.ts';
import { printing } from '../groups/pools.ts';
import { trivial } from '../router/gate.ts';
import { dial } from '../router/sockets.ts';
import { startTokenRouter } from '../tokens/routers.ts';

const [shop, vault] = ['github.com/acme/shop', 'github.com/bank/vault'];
const routeOption = 'build-arg:BUILDKIT_POOL_ROUTE';

let fleet, issuer, s3, router, team, job;
const clients = () => [
  { name: 'team', repos: ['github.com/acme/*'] },
  { name: 'jobs', oidc: issuer.rule({ repo: 'github.com/{repository}' }) },
];
const newRouter = (config = {}) => startTokenRouter(clients(), { newRouter: fleet.newRouter, config });

beforeAll(async () => {
  [issuer, s3] = await Promise.all([startIssuer(), startS3()]);
  fleet = await startFleet({ builder: { env: s3.env } });
  router = await newRouter();
  [team, job] = [await router.as('team'), await logIn(router, issuer.sign({ repository: 'Acme/Shop' }))];
});

const keyOf = async (endpoint, options = {}) =>
  /\[pool\] (\S+):/.exec(poolLines((await build(endpoint, { context: trivial, ...options })).output)[0])[1];

function expectRefusal({ code, output }, message) {
  expect(output).toMatch(message);
  expect(code).toBe(1);
}

describe("a build's key", () => {
  test.each(tools)("%s: a job that names nothing gets its own repo's, and may name those below it", async (tool) => {
    expect(await keyOf(job, { tool })).toBe(shop);
    expect(await keyOf(job, { tool, route: `${shop}/api` })).toBe(`${shop}/api`);
    expect(await keyOf(team, { tool, route: 'git@github.com:Acme/Blog.git' })).toBe('github.com/acme/blog');
  });

  test("the name of a job's image names no repo", async () => {
    expect(await keyOf(job, { args: ['--output', `type=image,name=${vault}`] })).toBe(shop);
  });

  test.each([
    ['the build argument', (as) => tryBuild(as, { context: trivial, route: vault })],
    ["buildx's build argument", (as) => tryBuild(as, { context: trivial, route: vault, tool: 'buildx' })],
    ['the server name', (as) => tryBuild({ ...as, serverName: 'vault.buildkit.test' }, { context: trivial })],
    [
      'the git remote',
      async (as) => tryBuild(as, { tool: 'buildx', context: await checkout(`https://${vault}.git`, trivial) }),
    ],
    ['a git context', (as) => tryBuild(as, { context: trivial, source: `https://${vault}.git#main` })],
    ["a program's Solve", (as) => libraryBuild(as, 'solve', trivial, { [routeOption]: vault })],
    ["a program's call to the frontend", (as) => libraryBuild(as, 'gateway', trivial, { [routeOption]: vault })],
  ])("may not be another repo's by %s", async (_, attempt) => {
    expectRefusal(
      await attempt(team),
      /names the repo \S*vault, but the client "team" may build only github.com\/acme\/\*\./,
    );
    expectRefusal(await attempt(job), /"jobs" may build only github.com\/acme\/shop and the keys below it/);
  });

  test.each([`${shop}-2`, 'github.com/acme/blog', 'github.com/acme'])('of a job may not be %s', async (route) => {
    expectRefusal(await tryBuild(job, { context: trivial, route }), 'may build only');
    await router.logged({ message: 'build', key: route, outcome: 'refused', subject: 'job:shop' });
  });

  test('has to be named by a client that has several, also where only the frontend is told', async () => {
    expectRefusal(
      await tryBuild(team, { context: trivial }),
      /nothing in this build names its repo.*BUILDKIT_POOL_ROUTE/,
    );
    expectRefusal(
      await tryBuild(team, { context: trivial, args: ['--output', `type=image,name=${vault}`] }),
      'the image name',
    );
    succeeded(await libraryBuild(team, 'gateway', trivial, { [routeOption]: shop }));
  });

  test("a bake's own target passes, and its other one is refused", async () => {
    const target = (name, route) => `target "${name}" { args = { BUILDKIT_POOL_ROUTE = "${route}" } }`;
    const cwd = await checkout(`https://${shop}.git`, {
      ...trivial,
      'docker-bake.hcl': `${target('own', shop)}\n${target('other', vault)}`,
    });
    succeeded(await buildx(team, ['bake', 'own'], { cwd }));
    expectRefusal(await buildx(team, ['bake', 'own', 'other'], { cwd }), 'may build only');
  });
});

test('a bake from a git URL passes, though reading its file names no repo', async () => {
  const { url } = await serveGit({ ...trivial, 'docker-bake.hcl': 'target "default" {}' });
  const own = await newRouter({ clients: [{ name: 'team', repos: ['127.0.0.1/shop'] }] });
  const { output } = succeeded(await buildx(await own.as('team'), ['bake', url], { cwd: tempDir() }));
  expect(output).toContain('pool] 127.0.0.1/shop');
});

describe("another repo's cache mount", () => {
  const namespace = encodeURIComponent(vault);
  const asShop = ['build', '--opt', `${routeOption}=${shop}`];
  const raw = (as, id, script) => buildctl(as, asShop, { input: definitionWithMount(id, script) });
  beforeAll(() => markCacheMount(router, 'secret', { route: vault }));

  test.each(tools)('%s: cannot be chosen with BUILDKIT_CACHE_MOUNT_NS', async (tool) => {
    const options = (chosen) => ({ tool, route: shop, buildArgs: { BUILDKIT_CACHE_MOUNT_NS: chosen } });
    expect((await markCacheMount(router, `free-${tool}`, options(namespace))).found).toContain('secret');
    for (const chosen of [namespace, `${namespace}/`, ''])
      expectRefusal(
        await tryBuild(job, { context: trivial, ...options(chosen) }),
        'BUILDKIT_CACHE_MOUNT_NS is outside',
      );
    await markCacheMount(team, `shared-${tool}`, options(encodeURIComponent('github.com/acme/common')));
  });

  test('nor where only the frontend is told', async () => {
    const options = { [routeOption]: shop, 'build-arg:BUILDKIT_CACHE_MOUNT_NS': namespace };
    expectRefusal(await libraryBuild(team, 'gateway', trivial, options), 'BUILDKIT_CACHE_MOUNT_NS is outside');
  });

  test('nor by an id that climbs out of its namespace', async () => {
    const context = printing('ls /c', `--mount=type=cache,id=../${namespace}/marks,target=/c`);
    expect((await buildFiles(job, { context })).files.result).toBe('');
  });

  test('nor in raw LLB, which may still use ids of its own', async () => {
    succeeded(await raw(router, `${namespace}/marks`, 'test -e /c/secret'));
    expectRefusal(await raw(team, `${namespace}/marks`, 'ls /c'), /the cache mount ".*vault\/marks" is outside/);
    for (const id of ['go-build', '/root/.cache', `${encodeURIComponent(shop)}/go`])
      succeeded(await raw(team, id, 'true'));
  });

  test("nor in a debugger's container", async () => {
    const link = await dial({ port: router.port, tls: team.tls });
    onCleanUp(() => link.close());
    link
      .unary(Method.solve, encode(SolveRequestSchema, { ref: 'debugger', frontendAttrs: { [routeOption]: shop } }))
      .catch(() => {});
    const request = encode(ContainerRequestSchema, {
      id: 'c',
      mounts: [{ dest: '/', type: 3, cache: { id: `${namespace}/marks` } }],
    });
    const headers = { 'buildkit-controlapi-buildid': 'debugger' };
    await expect(link.unary(Method.gatewayNewContainer, request, { headers })).rejects.toThrow('is outside the repos');
  });
});

describe("the pool's remote cache", () => {
  const refused = /may not name the pool's \w+ cache/;
  const attempt = (as, args, more = {}) => tryBuild(as, { context: trivial, route: shop, args, ...more });
  let inBucket, byBuilder;
  beforeAll(async () => {
    inBucket = await newRouter({ cache: { remote: s3.remote } });
    byBuilder = `${s3.option.replace(/,access_key_id.*/, '')},prefix=web/,name=any`;
  });

  test('serves such a client, who may not name it', async () => {
    const as = await inBucket.as('team');
    succeeded(await attempt(inBucket, ['--export-cache', byBuilder, '--import-cache', byBuilder]));
    for (const flag of ['--export-cache', '--import-cache']) {
      for (const option of [byBuilder, byBuilder.replace('bucket=cache', 'bucket=alias'), s3.option])
        expectRefusal(await attempt(as, [flag, option]), refused);
    }
    expectRefusal(await attempt(as, ['--cache-from', byBuilder], { tool: 'buildx' }), refused);

    succeeded(await attempt(as, ['--import-cache', s3.option.replace('bucket=cache', 'bucket=its-own')]));
    const exports = () => inBucket.metric('bkpool_remote_cache_exports_total', { result: 'exported' });
    const before = await exports();
    await build(as, { route: shop, context: printing('echo exported') });
    await inBucket.process().until(async () => (await exports()) > before);
  });

  test.each([
    ['[{"Type": "s3", "Attrs": {"bucket": "cache"}}]', refused],
    ['[{"Type": "local", "type": "s3"}]', /only Type and Attrs/],
  ])('nor in the option cache-imports=%s', async (imports, message) => {
    const options = { [routeOption]: shop, 'cache-imports': imports };
    expectRefusal(await libraryBuild(await inBucket.as('team'), 'gateway', trivial, options), message);
  });

  test('in a registry, it may be neither imported from nor pushed to', async () => {
    const repository = `${fleet.registry.host}/cache`;
    const as = await (await newRouter({ cache: { remote: { registry: { repository } } } })).as('team');
    expectRefusal(await attempt(as, ['--import-cache', `type=registry,ref=${repository}:vault`]), refused);
    expectRefusal(await attempt(as, ['--output', `type=image,name=${repository}:vault,push=true`]), refused);
    succeeded(await attempt(as, ['--export-cache', `type=registry,ref=${repository}-own:shop`]));
  });
});

test('a change of repos holds for the next build', async () => {
  const own = await newRouter();
  const as = await own.as('team');
  await own.change({ clients: [{ name: 'team', repos: [vault] }] });
  expect(await keyOf(as, { route: vault })).toBe(vault);
  expectRefusal(await tryBuild(as, { context: trivial, route: shop }), 'may build only');
});
