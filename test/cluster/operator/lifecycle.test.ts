/** The chart is upgraded, uninstalled and installed again. That touches every pool, so nothing runs beside it. */
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { buildxEnv } from '../../support/clients.ts';
import { ensureNamespace, isReady, kubectl, uidsOf } from '../../support/cluster/api.ts';
import { chart, helm, release, scaleController } from '../../support/cluster/chart.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { amidBuilds, holdBuild } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { reach } from '../../support/network.ts';
import { mustRun, run } from '../../support/process.ts';

const crd = 'crd/buildkitpools.buildkitpool.dev';
let pool;
beforeAll(async () => {
  // The controller's tests leave it stopped.
  await scaleController(1);
  pool = await startPool(testSpec());
}, 300_000);

test('the API server accepts every example', async () => {
  await Promise.all(['builds', 'jenkins'].map(ensureNamespace));
  const pools = readdirSync('examples').filter((file) => file.endsWith('.yaml'));
  const files = [...pools, 'jenkins/client.yaml'].flatMap((file) => ['--filename', `examples/${file}`]);
  const output = await kubectl('apply', '--dry-run=server', '--validate=strict', ...files);
  expect(output.match(/^buildkitpool\./gm)).toHaveLength(pools.length);
});

test('the chart refuses a value that it does not know', async () => {
  const result = await run('helm', ['template', chart, '--set', 'replicaCount=2']);
  expect(result).toMatchObject({ code: 1, output: expect.stringContaining('replicaCount') });
});

test('no build fails across helm upgrade, which upgrades the CRDs and the routers, and restarts no builder', async () => {
  const [builders, routers] = [uidsOf(await pool.builders()), uidsOf(await pool.routers())];
  // As if the release before had lacked a field.
  const field = '/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/clients';
  await kubectl('patch', crd, '--type', 'json', '--patch', JSON.stringify([{ op: 'remove', path: field }]));

  await amidBuilds(pool, async () => {
    const held = await holdBuild(pool);
    const values = `image.repository=registry.test:5000/buildkit-pool,replicas=2,watchNamespaces={${pool.namespace}}`;
    await helm('upgrade', release.name, chart, '--set', values, '--force-conflicts', '--wait');
    await pool.until(async () => !uidsOf((await pool.routers()).filter(isReady)).some((uid) => routers.includes(uid)));
    await sleep(6000);
    await held.finish();
    await pool.ready();
  });

  expect(uidsOf(await pool.builders())).toEqual(builders);
  expect(await kubectl('get', crd, '--output', 'json')).toContain('"maxRole"');
});

test('a controller that is limited to some namespaces has no rights in the others', async () => {
  const account = `system:serviceaccount:${release.namespace}:${release.deployment}`;
  const mayRead = (namespace) => run('kubectl', ['auth', 'can-i', 'get', 'secrets', '--as', account, '-n', namespace]);
  expect((await mayRead(pool.namespace)).stdout).toBe('yes\n');
  expect((await mayRead('default')).stdout).toBe('no\n');
});

test('uninstalling the chart keeps the CRDs and the pools, which go on building', async () => {
  await helm('uninstall', release.name, '--wait');
  expect((await pool.read()).metadata.deletionTimestamp).toBeUndefined();
  await markCacheMount(pool, 'uninstalled');
});

test("the README's commands install the chart, make a pool and build on it", async () => {
  const blocks = readFileSync('README.md', 'utf8').match(/(?<=^```sh\n).*?(?=^```)/gms);
  const script = (start) => ['-ec', blocks.find((block) => block.startsWith(start))];
  const bin = tempDir({ docker: '#!/bin/sh\nexec "$@"' });
  chmodSync(`${bin}/docker`, 0o755);
  const env = {
    ...(await buildxEnv({ address: 'unix:///run/node/images.sock' })),
    PATH: `${bin}:${process.env.PATH}`,
    REPOSITORY: 'registry.test:5000/from-readme',
  };
  onCleanUp(() => kubectl('delete', 'bkp/web', '--ignore-not-found'));
  await mustRun('sh', script('docker buildx build --push'), { env });
  await eventually(() => reach(1234, 'web.default.svc'));

  const cwd = tempDir({ Dockerfile: 'FROM scratch\nCOPY Dockerfile /' });
  const { output } = await mustRun('sh', script('mkdir certs'), { cwd });
  expect(output).toMatch(/\[pool\] github.com\/acme\/shop: web-builder-\d/);
}, 400_000);
