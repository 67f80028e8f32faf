/** What a pool leaves behind, and what it finds in its way. */
import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { isReady, kube, kubectl, poolKind, unique } from '../../support/cluster/api.ts';
import { patiently, smallSpec, startPool } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { awaitReason, childrenOf, startController } from './harness.ts';

const namespace = unique('deletion');
const ref = (name: string) => ({ namespace, name });
const create = (name: string, spec: object) => kube.create(poolKind, { metadata: ref(name), spec });
const claimsNamed = (pool: string, count: number) =>
  Array.from({ length: count }, (_, ordinal) => `PersistentVolumeClaim cache-rootless-${pool}-builder-${ordinal}`);

let controller;
beforeAll(async () => (controller = await startController([namespace])));

test.concurrent("someone else's Service is left alone, and the pool starts once it has gone", async () => {
  const theirs = await kube.create(kinds.service, { metadata: ref('web'), spec: { ports: [{ port: 80 }] } });
  await create('web', {});
  expect(await awaitReason(poolKind, ref('web'), 'NameConflict')).toMatch(/^Service web exists/);
  expect(await kube.get(kinds.service, ref('web'))).toEqual(theirs);

  await kube.delete(kinds.service, ref('web'));
  await eventually(async () => isReady(await kube.get(poolKind, ref('web'))), patiently);
  await kube.delete(poolKind, ref('web'));
  await eventually(async () => expect(await childrenOf(ref('web'))).toEqual(claimsNamed('web', 2)), patiently);
});

test.concurrent(
  'whenDeleted: Delete takes every volume, also of a builder that was scaled in, but no clone',
  async () => {
    const name = 'w'.repeat(44);
    const pool = await startPool(smallSpec({ replicas: 2 }), ref(name));
    await kubectl('scale', 'bkp', name, '--namespace', namespace, '--replicas=1');
    await pool.ready();
    expect(await pool.builders()).toHaveLength(1);
    expect(await pool.claims()).toHaveLength(2);
    const [{ metadata, spec }] = await pool.claims();
    const { accessModes, resources } = spec;
    await kube.create(kinds.persistentVolumeClaim, {
      metadata: { ...ref('clone'), labels: metadata.labels },
      spec: { accessModes, resources },
    });
    await pool.remove();
    await eventually(
      async () => expect(await childrenOf(ref(name))).toEqual(['PersistentVolumeClaim clone']),
      patiently,
    );
  },
);

test.concurrent(
  'a Delete that is taken back keeps the volume, and the next pool of that name finds its cache',
  async () => {
    const first = await startPool(smallSpec(), ref('kept'));
    await markCacheMount(first, 'inherited');
    await first.change({ storage: { whenDeleted: 'Retain' } });
    await first.remove();
    const second = await startPool(smallSpec(), ref('kept'));
    expect((await markCacheMount(second, 'again')).found).toEqual(['inherited']);
  },
);

test('a pool can be deleted while the controller is away, which takes its volumes when it is back', async () => {
  const pool = await startPool(smallSpec(), ref('unseen'));
  await controller.restart(async () => {
    await pool.remove();
    expect(await pool.read()).toBeUndefined();
  });
  await eventually(async () => expect(await pool.claims()).toEqual([]), patiently);
});

test("release 0.1.0's finalizer is taken off", async () => {
  const metadata = { ...ref('older'), finalizers: ['example.com/theirs', 'buildkitpool.dev/volumes'] };
  await kube.create(poolKind, { metadata, spec: smallSpec({ replicas: 0 }) });
  await eventually(async () =>
    expect((await kube.get(poolKind, metadata)).metadata.finalizers).toEqual(['example.com/theirs']),
  );
  await kube.patch(poolKind, metadata, { metadata: { finalizers: null } });
});
