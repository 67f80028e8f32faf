/** The oldest BuildKit that is supported, and one that is older. Every other test runs the newest. */
import { createServer, request as forward } from 'node:http';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { oldestSupported } from '../../src/api/builder-troubles.ts';
import { Link } from '../../src/buildkit/link.ts';
import { markCacheMount } from '../support/build.ts';
import { onCleanUp, tempDir } from '../support/cleanup.ts';
import { buildctl, tools } from '../support/clients.ts';
import { startFleet } from '../support/fleet.ts';
import { describeMounts, fillMounts } from '../support/mounts.ts';
import { serve } from '../support/network.ts';
import { succeeded } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';
import { readTls } from '../support/stores/gate.ts';
import { startS3 } from '../support/stores/s3.ts';
import { buildProject, exported, routerConfig } from './remote-cache/projects.ts';

/** As Docker Hub does, it wants a token even from a stranger. Older daemons ask a session for that. */
async function behindTokens(registry) {
  const server = createServer((request, response) => {
    const { url: path, method, headers } = request;
    if (path.startsWith('/token')) return response.end(JSON.stringify({ token: 'anonymous', expires_in: 300 }));
    if (headers.authorization !== 'Bearer anonymous')
      return response.writeHead(401, { 'www-authenticate': `Bearer realm="http://${headers.host}/token"` }).end();
    const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    request.pipe(forward(`http://${registry.host}${path}`, { method, headers }, relay));
  });
  return { host: await serve(server) };
}

let s3, hub, fleet, newest;
beforeAll(async () => {
  const registry = await startRegistry();
  [s3, hub] = await Promise.all([startS3(), behindTokens(registry)]);
  fleet = await startFleet({ builders: 2, registry, builder: { release: 'oldest', env: s3.env, registries: [hub] } });
  newest = await fleet.newBuilder('b2', { release: undefined });
});

const only = ({ name, address }) => ({ builders: [{ name, address }] });

test('the oldest daemon is the one that the manual names, and is not warned of', async () => {
  await fleet.router.logged({ message: 'builder answers', version: oldestSupported }, 2);
  expect(readFileSync('docs/compatibility.md', 'utf8')).toContain(oldestSupported);
  expect(fleet.router.logs().filter(({ level }) => level !== 'info')).toEqual([]);
});

test.each(tools)('it keeps cache mounts for %s', async (tool) => {
  await markCacheMount(fleet.router, `first-${tool}`, { tool, route: tool });
  expect((await markCacheMount(fleet.router, `second-${tool}`, { tool, route: tool })).found).toEqual([
    `first-${tool}`,
  ]);
});

test('mounts move between two of them, and to the newest and back, with a helper image that needs a token', async () => {
  const [first, second] = fleet.builders;
  const config = {
    stateFile: join(tempDir(), 'routes.json'),
    cache: { mounts: { helperImage: `${hub.host}/busybox` } },
  };
  const router = await fleet.newRouter({ builders: [first], config });
  let { found } = await fillMounts(router, { route: 'moving' });
  for (const home of [second, newest, first]) {
    router.configure(only(home));
    expect(await router.logged({ key: 'moving', to: home.name })).toMatchObject({
      message: 'cache mounts handed over',
    });
    expect((await describeMounts(router, { route: 'moving' })).found).toBe(found);
    ({ found } = await describeMounts(router, { route: 'moving', change: `rm -f at-*; touch at-${home.name}` }));
  }
});

test('it writes and reads the remote cache, and survives a lost layer', async () => {
  const config = routerConfig(s3.remote);
  const [warm, cold] = await Promise.all(fleet.builders.map((one) => fleet.newRouter({ builders: [one], config })));
  const { files } = await buildProject(warm, { route: 'cached' });
  await exported(warm, 'cached');
  expect(await buildProject(cold, { route: 'cached' })).toMatchObject({ ran: [], files, warnings: [] });

  await fleet.builders[1].restart({ emptyCache: true });
  s3.damage('blobs', 'missing');
  expect((await buildProject(cold, { route: 'cached', version: 'v2' })).ran).toEqual(['install', 'compile']);
});

test('only an admin prunes it, however the call is spelled', async () => {
  const { router } = fleet;
  await markCacheMount(router, 'kept', { route: 'pruned' });
  const link = await Link.dial(
    'pool',
    { host: '127.0.0.1', port: router.port, serverName: '127.0.0.1' },
    createSecureContext(readTls(router.tls)),
  );
  onCleanUp(() => link.close());
  for (const method of ['/moby.buildkit.v1.Control/Prune', 'moby.buildkit.v1.Control/Prune'])
    await expect(link.unary(method, Buffer.of())).rejects.toThrow('admin role');
  expect((await markCacheMount(router, 'refused', { route: 'pruned' })).found).toEqual(['kept']);

  succeeded(await buildctl(await router.as('ops'), ['prune', '--all']));
  expect((await markCacheMount(router, 'emptied', { route: 'pruned' })).found).toEqual([]);
});

test('an older daemon is reported by its name and version, and is not crashed', async () => {
  const router = await fleet.newRouter({ builders: [await fleet.newBuilder('ancient', { release: 'unsupported' })] });
  const warning = await router.logged({ message: 'builder is too old to be supported' });
  expect(warning).toMatchObject({
    builder: 'ancient',
    version: 'v0.19.0',
    remedy: expect.stringContaining(oldestSupported),
  });
  expect((await markCacheMount(router, 'first', { route: 'shop' })).found).toEqual([]);
});
