import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { stepLogs } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { exported, routerConfig } from '../remote-cache/projects.ts';
import { announced, newBake, printing, routeTo } from './bake.ts';
import { newGate } from './gate.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 3 });
});

const services = ['api', 'web', 'cron'];
const each = (value) => Object.fromEntries(services.map((name, index) => [name, value(name, index)]));
/** One target for each builder, all from the folder `app`. */
const spread = (repo) =>
  each((name, index) => ({ context: 'app', route: routeTo(`b${index}`, fleet.builders, `${repo}/${name}`) }));

/** By the daemon's own account. */
async function routesBuiltOn(builder) {
  const { stdout } = succeeded(await buildctl(builder, ['debug', 'histories', '--format', '{{json .}}']));
  return [...stdout.matchAll(/"build-arg:BUILDKIT_POOL_ROUTE":"(.*?)"/g)].map(([, route]) => route);
}

test('targets with a route each go to their own homes, run after run, and find their cache mounts', async () => {
  const router = await fleet.newRouter({ config: { stateFile: join(tempDir(), 'routes.json') } });
  const bake = newBake(
    each((name) => ({ context: 'app', route: `shop/${name}` })),
    { 'app/Dockerfile': printing('echo $NAME$RUN_ID >>/m/log; cat /m/log', '--mount=type=cache,target=/m') },
  );
  const run = (id) => bake.run(router, '--set', `*.args.RUN_ID=${id}`);

  const [first, second, third] = [await run(1), await run(2), await run(3)];

  expect(Object.values(announced(first.output)).sort()).toEqual(['b0 (new)', 'b1 (new)', 'b2 (new)']);
  for (const builder of fleet.builders) {
    const routes = (await routesBuiltOn(builder)).filter((route) => route.startsWith('shop/'));
    expect(routes).toEqual(Array(3).fill(routes[0]));
    expect([first, second, third].map(({ output }) => announced(output)[routes[0]])).toEqual(
      ['new', 'home', 'home'].map((placement) => `${builder.name} (${placement})`),
    );
  }
  for (const name of services) {
    expect(third.output).toContain(`[${name} pool] shop/${name}: `);
    expect(third.files[`${name}/result`]).toBe(`${name}1\n${name}2\n${name}3\n`);
  }
});

test.each([
  ['a shared context', () => 'api'],
  ['a context each', (name) => name],
])('targets with one key and %s stay together, and count as one build', async (kind, contextOf) => {
  const builders = fleet.builders.map(({ name, address }) => ({ name, address, maxBuilds: 1 }));
  const router = await fleet.newRouter({ config: { builders, routing: { waitForHome: '0s' } } });
  const [gate, route] = [await newGate(), kind.replaceAll(' ', '-')];
  const bake = newBake(
    each((name) => ({ context: contextOf(name), route })),
    Object.fromEntries(services.map((name) => [`${name}/Dockerfile`, printing(`${gate.wait}; echo $NAME`)])),
  );

  const running = await bake.start(router);
  await running.until(() => gate.names().length === services.length);
  gate.open();

  expect(succeeded(await running.done).files).toEqual({
    'api/result': 'api\n',
    'web/result': 'web\n',
    'cron/result': 'cron\n',
  });
  const built = await Promise.all(fleet.builders.map(routesBuiltOn));
  expect(built.map((routes) => routes.filter((one) => one === route).length).sort()).toEqual([0, 0, 3]);
});

test('a later target avoids a builder that has begun to drain, though its key is the same', async () => {
  const [router, gate] = [await fleet.newRouter(), await newGate()];
  const target = { context: 'app', route: routeTo('b0', fleet.builders, 'drain') };
  const bake = newBake({ api: target, web: target }, { 'app/Dockerfile': printing(`${gate.wait}; echo $NAME`) });
  const running = await bake.start(router, '--jobs', '1');
  await running.until(() => gate.names().length > 0);

  router.configure({ builders: router.config.builders.slice(1) });
  await router.logged({ message: 'configuration reloaded' });
  gate.letThrough();
  await running.until(() => gate.names().length > 0);
  await router.logged({ message: 'builder is no longer needed', builder: 'b0' });
  gate.open();

  expect(succeeded(await running.done).files).toEqual({ 'api/result': 'api\n', 'web/result': 'web\n' });
  await router.logged({ message: 'build' }, 2);
  expect(router.logs('build').map(({ builder }) => builder)).toEqual(['b0', expect.stringMatching(/b[12]/)]);
});

test("--metadata-file has each target's provenance, from whichever builder made it", async () => {
  const targets = spread('attested');
  const bake = newBake(targets, { 'app/Dockerfile': printing('echo $NAME') });

  const { output } = await bake.run(fleet.router, '--provenance', 'mode=max', '--metadata-file', 'metadata.json');

  expect(Object.values(announced(output)).sort()).toEqual(['b0 (home)', 'b1 (home)', 'b2 (home)']);
  const metadata = JSON.parse(readFileSync(join(bake.dir, 'metadata.json'), 'utf8'));
  for (const name of services) {
    const provenance = JSON.stringify(metadata[name]['buildx.build.provenance']);
    expect(provenance).toContain(`"build-arg:NAME":"${name}"`);
    expect(provenance).toContain('pkg:docker/busybox');
  }
});

test('a bake on three builders fills the remote cache, and a fourth builder runs none of its steps', async () => {
  const config = routerConfig({ registry: { repository: `${fleet.registry.host}/ci/cache` } });
  const [router, cold] = await Promise.all([
    fleet.newRouter({ config }),
    fleet.newBuilder('cold').then((builder) => fleet.newRouter({ config, builders: [builder] })),
  ]);
  const targets = spread('cached');
  const bake = newBake(targets, {
    'app/source': 'source\n',
    'app/Dockerfile': printing('echo $NAME >&2; cat /src/source /proc/sys/kernel/random/uuid', '--mount=target=/src'),
  });

  const first = await bake.run(router);
  for (const name of services) await exported(router, targets[name].route);
  const second = await bake.run(cold);

  expect(stepLogs(first.output).sort()).toEqual(services.toSorted());
  expect(stepLogs(second.output)).toEqual([]);
  expect(second.files).toEqual(first.files);
  expect(first.output + second.output).not.toContain('pool] warning');
});
