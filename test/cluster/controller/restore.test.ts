/** A backup is restored as Velero does it: with new UIDs, and with no owners and no status. */
import { routeKind } from '../../../src/api/kinds.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { buildctl } from '../../support/clients.ts';
import { clientKind, isReady, kube, poolKind, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { mustRun } from '../../support/process.ts';
import { childrenOf, startController } from './harness.ts';

const namespace = unique('restore');
const ref = (name: string) => ({ namespace, name });
const { secret, persistentVolumeClaim } = kinds;
const backedUp = Object.values(kinds).filter(({ kind }) => !/^(Event|Pod|PersistentVolumeClaim)$/.test(kind));
let pool, agents, revoked;

async function backUp() {
  const lists = await Promise.all(
    [...backedUp, clientKind, routeKind, poolKind].map((kind) => kube.list(kind, { namespace })),
  );
  const saved = lists.flatMap(({ items }) => items).filter(({ metadata }) => /^(web|agents)/.test(metadata.name));
  return saved.map(({ metadata: { name, labels, annotations }, ...object }) => {
    const spec =
      object.spec?.clusterIP === 'None'
        ? object.spec
        : object.spec && { ...object.spec, clusterIP: undefined, clusterIPs: undefined };
    return { ...object, metadata: { ...ref(name), labels, annotations }, spec, status: undefined };
  });
}

async function loseAndRestore() {
  const items = await backUp();
  await kube.delete(clientKind, ref('agents'));
  await pool.remove();
  await pool.until(async () => (await childrenOf(pool)).every((child) => child.startsWith(persistentVolumeClaim.kind)));
  await mustRun('kubectl', ['create', '--filename', '-'], {
    input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
  });
  await pool.ready();
}

const isAdmitted = async (endpoint) => (await buildctl(endpoint, ['debug', 'info'])).code === 0;

beforeAll(async () => {
  await startController([namespace]);
  const builder = { env: [{ name: 'DROPPED_LATER', value: '1' }] };
  pool = await startPool(
    smallSpec({ builder, router: { replicas: 1, shutdownDelay: '0s' }, storage: { whenDeleted: 'Retain' } }),
    { namespace },
  );
  [agents, revoked] = [await pool.addClient('agents'), await pool.addClient('revoked')];
  await kube.delete(clientKind, ref('revoked'));
  await markCacheMount(agents, 'before', { route: 'shop' });
  await pool.until(async () => (await kube.list(routeKind, { namespace })).items.length > 0);
});

test.each(['first', 'second'])(
  'after a %s restore, the certificates that CI holds work, and a revoked one does not',
  async (mark) => {
    await loseAndRestore();
    await pool.until(async () => (await isAdmitted(agents)) && (await isAdmitted(pool)));
    expect((await markCacheMount(agents, mark, { route: 'shop' })).found).toContain('before');
    expect((await buildctl(revoked, ['debug', 'info'])).output).toContain('is revoked');
  },
);

test('what was restored belongs to the pool again, down to each field', async () => {
  const { uid } = (await pool.read()).metadata;
  await pool.until(async () =>
    expect((await kube.list(routeKind, { namespace })).items).toMatchObject([
      { metadata: { ownerReferences: [{ uid }] } },
    ]),
  );
  await pool.change({ builder: { env: null } });
  await pool.ready();
  expect((await pool.builders())[0].spec.containers[0].env).toBeUndefined();
});

test('a restored client keeps its identity without its Secret', async () => {
  await kube.delete(secret, ref('agents'));
  const renewed = await pool.until(() => pool.endpoint('agents'));
  expect([await isAdmitted(agents), await isAdmitted(renewed)]).toEqual([true, true]);
});

test('revoking it is final, even if its Secret is left for a namesake', async () => {
  await pool.until(
    async () =>
      isReady(await kube.get(clientKind, ref('agents'))) &&
      'buildkitpool.dev/uid' in (await kube.get(secret, ref('agents'))).metadata.annotations,
  );
  await kube.delete(clientKind, ref('agents'), { propagationPolicy: 'Orphan' });
  await pool.until(async () => !(await kube.get(clientKind, ref('agents'))));
  await pool.addClient('agents');
  expect((await buildctl(agents, ['debug', 'info'])).output).toContain('is revoked');
});
