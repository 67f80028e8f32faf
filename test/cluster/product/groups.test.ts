/** One pool with a main group, a group that claims arm64 and sleeps, and an untrusted one that starts warm. */
import { kinds } from '../../../src/kube/kinds.ts';
import { routeKind } from '../../../src/api/kinds.ts';
import { buildFiles, markCacheMount, poolLines } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { hostOf, kube, kubectl, unique } from '../../support/cluster/api.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { platformsOf } from '../../support/images.ts';
import { mustRun, succeeded } from '../../support/process.ts';
import { marksByPlatform, printing } from '../../standalone/groups/pools.ts';
import { buildProject } from '../../standalone/remote-cache/projects.ts';
import { commandFor } from '../cli/bkpool.ts';

const namespace = unique('groups');
const env = { XDG_CONFIG_HOME: tempDir(), BUILDX_CONFIG: tempDir(), DOCKER_CONFIG: tempDir() };
const bkpool = commandFor(namespace, env);

let pool, fork;
beforeAll(async () => {
  const arm = {
    name: 'arm',
    autoscaling: { maxReplicas: 1, idleTimeout: '15s' },
    cache: { mounts: { scope: 'Shared' } },
    buildkitd: { extraConfig: 'worker.oci.gc = false\nworker.oci.platforms = ["linux/arm64"]' },
  };
  const groups = [arm, { name: 'prs', trust: 'Untrusted', warmFromTrusted: true }];
  const rest = { routing: { waitForHome: '30s' }, cache: { mounts: { helperImage: 'busybox' } } };
  pool = await startPool(testSpec({ replicas: 1, router: { replicas: 2 }, groups, ...rest }), { namespace });
  fork = await pool.addClient('fork', { trust: 'Untrusted' });
}, 300_000);

test("a pull request starts from a trusted build's mounts and layers, through another router", async () => {
  const [one, other] = await pool.routers();
  const [trusted, untrusted, route] = [through(one, pool), through(other, fork), 'warm'];
  await markCacheMount(trusted, 'trusted', { route });
  const { files } = await buildProject(trusted, { route });
  await pool.until(async () => (await kubectl('logs', '-n', namespace, one.metadata.name)).includes('layers copied'));

  const proposed = await markCacheMount(untrusted, 'untrusted', { route });
  expect([placementOf(proposed).builder, proposed.found]).toEqual(['web-prs-builder-0', ['trusted']]);
  expect(await buildProject(untrusted, { route })).toMatchObject({ ran: [], files });
  expect((await markCacheMount(trusted, 'later', { route })).found).toEqual(['trusted']);

  const { items } = await kube.list(routeKind, { namespace });
  const homes = items.filter(({ spec }) => spec.key === route).map(({ spec }) => spec.builder);
  expect(homes.sort()).toEqual(['web-builder-0', 'web-prs-builder-0']);
});

test("an untrusted build reaches the registry, and none of the pool's pods", async () => {
  const [[router], builder] = [await pool.routers(), await pool.pod('web-builder-0')];
  const targets = [
    'registry.test 5000',
    `${hostOf(router)} 8080`,
    `web.${namespace}.svc 1234`,
    `${hostOf(builder)} 1234`,
  ];
  const context = printing(targets.map((target) => `nc -w 2 ${target} </dev/null >/dev/null; echo $?`).join('; '));
  async function reached(endpoint) {
    const { files } = await buildFiles(endpoint, {
      context,
      route: unique('probe'),
      buildArgs: { ONCE: unique('once') },
    });
    return files.result.match(/\d+/g).map((code) => code === '0');
  }

  expect((await reached(pool)).slice(0, 3)).toEqual([true, true, true]);
  expect(await reached(fork)).toEqual([true, false, false, false]);

  const { spec } = await kube.get(kinds.networkPolicy, { namespace, name: 'web-prs-builder' });
  const excepted = spec.egress.flatMap(({ to }) => to).flatMap(({ ipBlock }) => ipBlock?.except ?? []);
  expect(excepted).toEqual(expect.arrayContaining(['169.254.0.0/16', 'fe80::/10']));
});

test('a sleeping group is listed, is woken only by its platform, and builds its half of one index', async () => {
  const isAsleep = async () => !(await pool.pod('web-arm-builder-0'));
  await pool.until(isAsleep);
  const platformsFor = async (endpoint) => succeeded(await buildctl(endpoint, ['debug', 'workers'])).stdout;
  expect(await platformsFor(pool)).toContain('linux/arm64');
  expect(await platformsFor(fork)).not.toContain('linux/arm64');
  expect((await bkpool.data('connect', 'web')).platforms).toEqual(['linux/amd64', 'linux/arm64']);
  const cwd = tempDir(marksByPlatform);
  const image = `type=image,name=registry.test:5000/${namespace},push=true,registry.insecure=true`;
  const push = (platforms) => mustRun('buildx', ['build', '--platform', platforms, '-o', image, '.'], { cwd, env });

  await push('linux/amd64');
  expect(await isAsleep()).toBe(true);

  const { output } = await push('linux/amd64,linux/arm64');
  const builders = poolLines(output).flatMap((line) => /: (\S+) \(/.exec(line)?.[1] ?? []);
  expect(builders.sort()).toEqual(['web-arm-builder-0', 'web-builder-0']);
  expect(await platformsOf({ host: 'registry.test:5000' }, namespace)).toEqual(['linux/amd64', 'linux/arm64']);
});

test('the CLI knows groups', async () => {
  expect(await bkpool.text('status', 'web')).toMatch(/^prs +Untrusted +/m);
  expect(await bkpool.text('routes')).toMatch(/^warm .*prs .*web-prs-builder-0/m);
  expect(await bkpool.data('builds')).toContainEqual(expect.objectContaining({ client: 'fork', group: 'prs' }));
  expect(await bkpool.text('explain', 'warm')).toMatch(/web-builder-0[^]*web-prs-builder-0/);

  await bkpool.text('reset', '--repo', 'warm', '--yes');
  for (const endpoint of [fork, pool])
    expect((await markCacheMount(endpoint, 'new', { route: 'warm' })).found).toEqual([]);
});

test('reset --repo names the group whose shared mounts it leaves', async () => {
  expect(await bkpool.text('reset', '--repo', `registry.test:5000/${namespace}`, '--yes')).toContain(
    'are empty, except in the group arm',
  );
});
