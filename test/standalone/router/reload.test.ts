import { copyFileSync, readFileSync } from 'node:fs';
import { build, tryBuild } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { tempDir } from '../../support/cleanup.ts';
import { tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { reach } from '../../support/network.ts';
import { run } from '../../support/process.ts';
import { longBuild, placed, trivial } from './gate.ts';

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
});

test('a busy builder that is dropped from the file finishes its build, and gets no new one', async () => {
  const router = await fleet.newRouter();
  const running = await longBuild(router, { route: 'shop' });

  router.configure({ builders: router.config.builders.filter(({ name }) => name !== running.builder) });
  await router.logged({ message: 'configuration reloaded' });

  expect(placed((await build(router, { context: trivial, route: 'shop' })).output).builder).not.toBe(running.builder);
  expect(router.logs('builder is no longer needed')).toEqual([]);
  expect((await running.finish()).code).toBe(0);
  await router.logged({ message: 'builder is no longer needed', builder: running.builder });
});

test('certificates are replaced under a running build', async () => {
  const router = await fleet.newRouter();
  const running = await longBuild(router, { route: 'shop' });
  const next = await newAuthority('next');
  const files = await next.server('router');

  copyFileSync(files.cert, router.config.tls.cert);
  const halfWay = await router.logged({ level: 'error' });
  await build(router, { context: trivial });
  for (const file of ['key', 'ca']) copyFileSync(files[file], router.config.tls[file]);
  const renewed = { address: router.address, tls: await next.client('ci') };
  await eventually(() => build(renewed, { context: trivial }));

  expect(halfWay.error).toMatch(/tls.key is not the key of .*tls.crt/);
  expect((await tryBuild(router, { context: trivial })).code).not.toBe(0);
  expect((await running.finish()).code).toBe(0);
});

test.each(tools)('%s: on SIGTERM the router takes no more connections, finishes its build, and exits', async (tool) => {
  const router = await fleet.newRouter();
  const running = await longBuild(router, { tool, route: 'shop' });

  const exit = router.kill('SIGTERM');
  await router.logged({ message: 'draining' });

  expect((await fetch(`${router.adminUrl}/readyz`)).status).toBe(503);
  await expect(reach(router.port)).rejects.toThrow('ECONNREFUSED');
  expect((await running.finish()).code).toBe(0);
  expect((await exit).code).toBe(0);
});

test('a drain ends at drainTimeout', async () => {
  const router = await fleet.newRouter({ config: { drainTimeout: '1s' } });
  const running = await longBuild(router, { route: 'shop' });

  expect((await router.kill('SIGTERM')).output).toContain('drainTimeout has passed');
  expect((await running.done).code).not.toBe(0);
});

test('a broken file leaves the last good one in force, and says why', async () => {
  const router = await fleet.newRouter();
  const good = readFileSync(router.configFile, 'utf8');

  router.writeConfig(`${good}routing:\n  anounce: false\n`);
  const { error } = await router.logged({ level: 'error' });
  expect(error).toContain(`router.yaml:${good.split('\n').length + 1}: routing.anounce: is not a known key`);
  expect((await build(router, { context: trivial })).output).toContain('[pool]');

  router.writeConfig(`${good}routing:\n  announce: false\n`);
  await router.logged({ message: 'configuration reloaded' });
  expect((await build(router, { context: trivial })).output).not.toContain('[pool]');
});

test('a router does not start on a broken file', async () => {
  const dir = tempDir({ 'router.yaml': 'builders:\n  - {name: b0, address: "b0:1234"}\n' });

  const { code, output } = await run(process.execPath, ['dist/main.js', 'router', '--config', `${dir}/router.yaml`]);

  expect(code).toBe(1);
  expect(output).toContain('router.yaml:1: tls: is required');
  expect(output).toContain('router.yaml:2: builders.0.address: must be tcp://HOST:PORT or unix:///PATH');
});

test('with a shutdownDelay it says at once that it is not ready, and goes on taking builds', async () => {
  const router = await fleet.newRouter({ config: { shutdownDelay: '1h' } });
  void router.kill('SIGTERM');
  await router.logged({ message: 'draining' });
  expect((await fetch(`${router.adminUrl}/readyz`)).status).toBe(503);
  await build(router, { context: trivial });
});
