import { tryBuild, withoutNoise } from '../../support/build.ts';
import { buildctl, buildx, tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { busybox, pushImage } from '../../support/images.ts';
import { succeeded } from '../../support/process.ts';
import { startRegistry } from '../../support/registry.ts';
import { buildProject, exported, routerConfig } from './projects.ts';

/** In the shape of the other stores. Its credentials are the client's. */
export async function startRegistryStore() {
  const registry = await startRegistry({ password: true });
  const clientEnv = { ...registry.loginEnv };
  return {
    registries: [registry],
    clientEnv,
    secrets: ['registry-password', registry.authorization.split(' ')[1]],
    remote: { registry: { repository: `${registry.host}/ci/cache` } },
    revoke() {
      clientEnv.DOCKER_CONFIG = registry.wrongLoginEnv.DOCKER_CONFIG;
      return () => Object.assign(clientEnv, registry.loginEnv);
    },
    async takeDown() {
      await registry.kill();
      return registry.start;
    },
  };
}

/** What must hold with every kind of store. */
export function testBackend(type: string, startStore) {
  let store, fleet;
  beforeAll(async () => {
    store = await startStore();
    const builder = { env: store.env, registries: store.registries };
    fleet = await startFleet({ builders: 2, builder, router: { config: routerConfig(store.remote) } });
  });
  const build = (router, options) => buildProject(router, { env: store.clientEnv, ...options });

  test.each(tools)('with %s, a first build is quiet, and another builder finds its layers', async (tool) => {
    const router = await fleet.newRouter();
    const first = await build(router, { tool, route: tool });
    expect(first.ran).toEqual(['install', 'compile']);
    expect(withoutNoise(first.output)).not.toMatch(/error|not found|warning|importing/i);
    await exported(router, tool);

    const home = fleet.builders.find(({ name }) => name === first.builder);
    await home.kill();
    try {
      const again = await build(router, { tool, route: tool });
      expect(again).toMatchObject({ ran: [], files: first.files, warnings: [] });
      expect(again.builder).not.toBe(first.builder);
      // The stage that never reaches the image is there too.
      expect((await build(router, { tool, route: tool, version: 'v2' })).ran).toEqual(['compile']);
      expect(await router.metric('bkpool_remote_cache_failures_total')).toBe(0);
    } finally {
      await router.kill('SIGTERM');
      await home.start();
    }
  });

  test("no credential shows in a frontend's environment, the history or provenance", async () => {
    const router = await fleet.newRouter();
    const { rootfs } = busybox();
    const config = { Entrypoint: ['/bin/sh', '-c', 'env | sed "s/^/frontend sees /" >&2'], Env: ['PATH=/bin'] };
    await pushImage(fleet.registry, 'curious/frontend', { rootfs, config });
    await tryBuild(router, {
      route: 'curious',
      env: store.clientEnv,
      context: { Dockerfile: '# syntax=curious/frontend\n' },
    });
    const environment = fleet.builders.flatMap((builder) => builder.log().match(/frontend sees .*/g) ?? []).join('\n');

    const { files, output } = await build(router, { route: 'attested', args: ['--opt', 'attest:provenance=mode=max'] });
    const { ref } = await router.logged({ message: 'build', key: 'attested' });
    await exported(router, 'attested');
    const history = [
      await buildctl(router, ['debug', 'histories', '--format', '{{json .}}']),
      await buildx(router, ['history', 'inspect', 'attachment', '--type', 'provenance', ref]),
    ].map((result) => succeeded(result).stdout);

    // Each of them does show what the pool added, so this looks in the right places.
    const places = [environment, files['provenance.json'], history.join('')];
    for (const text of places) expect(text).toContain('BUILDKIT_CACHE_MOUNT_NS');
    for (const secret of store.secrets)
      expect([...places, output, router.process().output()].join('')).not.toContain(secret);
  });

  test.each([
    ['the credentials are wrong', 'revoke'],
    ['the store is down', 'takeDown'],
  ])('when %s, builds pass with one warning and a metric', async (_, fault) => {
    const router = await fleet.newRouter();
    const mend = await store[fault]();
    try {
      const first = await build(router, { route: fault });
      await eventually(
        async () => (await router.metric('bkpool_remote_cache_failures_total', { operation: 'export' })) > 0,
      );
      const second = await build(router, { tool: 'buildx', route: fault, version: 'v2' });

      expect([first.files.app, second.files.app]).toEqual([expect.stringMatching(/^v1/), expect.stringMatching(/^v2/)]);
      for (const { warnings } of [first, second]) expect(warnings).toEqual([expect.stringContaining(`${type} cache`)]);
      expect(withoutNoise(first.output + second.output)).not.toMatch(/error/i);
    } finally {
      await mend();
    }

    await build(router, { route: fault, version: 'v3' });
    await exported(router, fault);
    expect((await build(router, { route: fault, version: 'v3' })).warnings).toEqual([]);
  });

  test('a warm build is warned too if the export before it failed while its own client still waited', async () => {
    const router = await fleet.newRouter();
    const mend = store.revoke();
    try {
      const waited = await build(router, { route: 'waited', args: ['--no-cache'] });
      const warm = await build(router, { route: 'waited', version: 'v2' });

      for (const { warnings } of [waited, warm]) expect(warnings).toEqual([expect.stringContaining(`${type} cache`)]);
    } finally {
      await mend();
    }
  });
}
