/** Whatever the store does, a builder that needs it passes with one warning, and the cache heals. */
import { startFleet } from '../../support/fleet.ts';
import { eventually } from '../../support/eventually.ts';
import { withoutNoise } from '../../support/build.ts';
import { buildProject, exported, routerConfig } from './projects.ts';

const passing = (fault) => (store) => store.fail(fault);
/** Nobody mends these but the pool. */
const lasting = (what, how) => (store) => void store.damage(what, how);

export const faults = {
  'is silent': passing({ delayMs: Infinity }),
  'is silent about layers': passing({ about: 'blobs', delayMs: Infinity }),
  'stops in the middle of a layer': passing({ about: 'blobs', method: 'GET', stalls: true }),
  'answers 403': passing({ status: 403 }),
  'answers 403 about layers': passing({ about: 'blobs', status: 403 }),
  'answers 503': passing({ status: 503 }),
  'has lost its layers': lasting('blobs', 'missing'),
  'has corrupt layers': lasting('blobs', 'corrupt'),
  'has corrupt manifests': lasting('manifests', 'corrupt'),
};

export function testFaults(startStore, names: (keyof typeof faults)[]) {
  let store, fleet;
  beforeAll(async () => {
    store = await startStore();
    const builder = { env: store.env, registries: store.registries };
    fleet = await startFleet({ builder, router: { config: routerConfig(store.remote) } });
  });
  const emptyBuilder = () => fleet.builders[0].restart({ emptyCache: true });
  afterEach(() => store.repair());

  test.each(names)('when the store %s, a cold build passes with one warning, and the cache heals', async (name) => {
    const [route, router] = [name.replaceAll(' ', '-'), await fleet.newRouter()];
    await emptyBuilder();
    await buildProject(router, { route });
    await exported(router, route);
    await emptyBuilder();

    const mend = faults[name](store);
    const cold = await buildProject(router, { route, version: 'v2' }).finally(mend);
    expect(cold).toMatchObject({ ran: ['install', 'compile'], warnings: [expect.stringContaining('could not be')] });
    expect(withoutNoise(cold.output)).not.toMatch(/error/i);

    const exports = router.logs('cache exported').length;
    const mended = await buildProject(router, { route, version: 'v3' });
    // No client waits for a store that has just been silent, and a registry's export needs its client.
    const isExported = () => router.logs('cache exported').length > exports;
    const buildAgain = () => buildProject(router, { route, version: 'v3' }).then(isExported);
    if (store.remote.registry) await eventually(buildAgain, { intervalMs: 2000 });
    await exported(router, route, exports + 1);
    await router.kill('SIGTERM');
    await emptyBuilder();
    // One that knows nothing of the fault.
    const other = await fleet.newRouter();
    expect(await buildProject(other, { route, version: 'v3' })).toMatchObject({ ran: [], files: mended.files });
    await other.kill('SIGTERM');
  });

  return () => ({ store, fleet, emptyBuilder });
}
