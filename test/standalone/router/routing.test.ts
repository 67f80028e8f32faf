import {
  build,
  checkout,
  markCacheMount,
  poolLines,
  cacheMountProbe,
  tryBuild,
  withoutNoise,
} from '../../support/build.ts';
import { buildctl, buildx, tools } from '../../support/clients.ts';
import { startFleet } from '../../support/fleet.ts';
import { trivial } from './gate.ts';

let fleet, router;
beforeAll(async () => {
  fleet = await startFleet({ builders: 3 });
  ({ router } = fleet);
});

describe.each(tools)('%s', (tool) => {
  test('a repo finds its cache mount again, and each build says where it went', async () => {
    const route = `warm-${tool}`;
    expect((await markCacheMount(router, 'first', { tool, route })).found).toEqual([]);
    const { found, output } = await markCacheMount(router, 'second', { tool, route });

    expect(found).toEqual(['first']);
    const record = await router.logged({ message: 'build', key: route }, 2);
    expect(record).toMatchObject({ source: 'argument', client: 'ci', placement: 'home', outcome: 'succeeded' });
    expect(withoutNoise(output)).not.toMatch(/error/i);
    expect(poolLines(output)).toEqual([`[pool] ${route}: ${record.builder} (home)`]);
    expect(router.logs('build').filter(({ key }) => key === route)).toHaveLength(2);
  });

  test('the TLS server name names the repo', async () => {
    const { output } = await build({ ...router, serverName: 'shop.buildkit.test' }, { tool, context: trivial });
    expect(poolLines(output)).toEqual([expect.stringMatching(/^\[pool\] shop: b\d \(home\)$/)]);
  });

  test('the image name names the repo', async () => {
    const args = ['--output', 'type=image,name=acme/shop:pr-17'];
    expect((await build(router, { tool, context: trivial, args })).output).toContain('[pool] docker.io/acme/shop: ');
  });

  test('a build that names no repo goes by its client, and is told how to do better', async () => {
    const { output } = await build(router, { tool, context: trivial });
    expect(poolLines(output)).toEqual([expect.stringMatching(/^\[pool\] ci: b\d \(home\);.*BUILDKIT_POOL_ROUTE/)]);
  });

  test('a key that is too long is refused with the reason', async () => {
    const { code, output } = await tryBuild(router, { tool, context: trivial, route: 'x'.repeat(300) });
    expect(code).not.toBe(0);
    expect(output).toMatch(/is too long \(300 bytes\)/);
  });

  test('an error that quotes a very long Dockerfile still names the failed step', async () => {
    const padding = Array.from({ length: 1500 }, (_, line) => `# ${line} ${'padding '.repeat(12)}`).join('\n');
    const context = { Dockerfile: `FROM busybox\n${padding}\nRUN exit 7\n` };
    const { code, output } = await tryBuild(router, { tool, context, route: 'long' });
    expect(code).not.toBe(0);
    expect(output).toMatch(/exit code: 7/);
    expect(output).not.toMatch(/went away/);
  });
});

test("buildx is routed by the checkout's git remote, and no credential in it is shown or logged", async () => {
  const context = await checkout('https://ci:s3cr3t@bitbucket.org/Acme/Billing.git', trivial);
  const viaBuildx = await build(router, { tool: 'buildx', context });
  const args = ['--opt', 'vcs:source=https://ci:s3cr3t@bitbucket.org/acme/billing'];
  const viaBuildctl = await build(router, { context, args });

  expect(poolLines(viaBuildx.output)).toEqual([expect.stringContaining('[pool] bitbucket.org/acme/billing: ')]);
  expect(poolLines(viaBuildctl.output)).toEqual(poolLines(viaBuildx.output));
  await router.logged({ key: 'bitbucket.org/acme/billing', source: 'vcs' }, 2);
  expect(router.process().output()).not.toContain('s3cr3t');
});

test('two routers with no records agree on twelve repos, which use all three builders', async () => {
  const other = await fleet.newRouter({ builders: fleet.builders.toReversed() });
  const repos = Array.from({ length: 12 }, (_, index) => `github.com/acme/repo-${index}`);
  const each = (endpoint, mark) =>
    Promise.all(repos.map((route) => markCacheMount(endpoint, `${mark}-${route.slice(-2)}`, { route })));

  await each(router, 'first');
  const again = await each(other, 'second');

  expect(again.map(({ found }) => found)).toEqual(repos.map((route) => [`first-${route.slice(-2)}`]));
  expect(new Set(again.map(({ output }) => output.match(/\[pool\] \S+ (b\d)/)[1])).size).toBe(3);
});

test('routing.announce: false leaves no line', async () => {
  const quiet = await fleet.newRouter({ config: { routing: { announce: false } } });
  const { output } = await build(quiet, { context: cacheMountProbe, route: 'quiet', buildArgs: { MARK: 'a' } });
  expect(output).not.toContain('[pool]');
});

test('the clients can inspect the pool', async () => {
  expect((await buildctl(router, ['debug', 'workers'])).stdout).toMatch(/linux\//);
  expect((await buildctl(router, ['debug', 'workers', '--filter', 'id==none'])).stdout).not.toMatch(/linux\//);
  expect((await buildx(router, ['inspect', '--bootstrap'])).stdout).toMatch(/Status: +running/);
});

test('the admin port tells health and counts builds, and names no repo', async () => {
  await build(router, { context: trivial, route: 'secret-project' });
  await router.logged({ key: 'secret-project' });

  for (const path of ['healthz', 'readyz']) expect((await fetch(`${router.adminUrl}/${path}`)).status).toBe(200);
  const succeeded = router.logs('build').filter(({ outcome }) => outcome === 'succeeded').length;
  expect(await router.metric('bkpool_builds_total', { outcome: 'succeeded' })).toBe(succeeded);
  expect(await router.metric('bkpool_builder_up')).toBe(3);
  expect(await router.metrics()).not.toContain('secret-project');
});
