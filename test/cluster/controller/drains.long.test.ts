import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { kube, poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { awaitReason, conditionOf, eventsOf, startController } from './harness.ts';

const namespace = unique('drains');
const start = (name: string, spec: object) => startPool(smallSpec(spec), { namespace, name });
const ask = (name: string, request: string, value: string | null) =>
  kube.patch(kinds.pod, { namespace, name }, { metadata: { annotations: { [`buildkitpool.dev/${request}`]: value } } });

let controller;
beforeAll(async () => (controller = await startController([namespace])));

test.concurrent('a router that does not answer is not idle, and drainTimeout ends any wait', async () => {
  const pool = await start('silent', { builder: { drainTimeout: '10s' } });
  const [router] = await pool.routers();
  signalProgram(router, 'node', 'SIGSTOP');
  await ask('silent-builder-0', 'reset', 'true');
  // It says so only until the timeout, so look at all that it has said.
  const said = () => controller.statuses.map((status) => conditionOf({ status }, 'Ready').message).join('\n');
  await pool.until(() => /silent-builder-0 .* waits for a router that does not answer/.test(said()));
  expect(await awaitReason(poolKind, pool, 'RouterUnreachable', 'Degraded')).toContain('8443');
  const timeOf = async (reason) =>
    Date.parse((await eventsOf(pool)).find((event) => event.reason === reason).firstTimestamp);
  const waited = await eventually(async () => (await timeOf('DrainTimedOut')) - (await timeOf('BuilderDraining')), {
    intervalMs: 500,
  });
  signalProgram(router, 'node', 'SIGCONT');
  expect(waited).toBeGreaterThanOrEqual(7000);
  await pool.ready();

  const endless = await holdBuild(pool);
  await pool.change({ buildkitd: { maxParallelism: 4 } });
  expect((await endless.done).code).not.toBe(0);
  await pool.ready();
});

test.concurrent(
  'another security mode starts on new volumes, one builder at a time, and the old ones are kept',
  async () => {
    const pool = await start('modes', { replicas: 2 });
    await markCacheMount(pool, 'rootless', { route: 'shop' });
    await pool.change({ builder: { security: 'Privileged' } });
    const availability = new Set();
    await pool.until((it) => {
      availability.add(conditionOf(it, 'Available').status);
      return it.status.observedGeneration === 2 && conditionOf(it, 'Ready').status === 'True';
    });
    expect([...availability]).toEqual(['True']);
    expect((await markCacheMount(pool, 'privileged', { route: 'shop' })).found).toEqual([]);
    expect(await pool.claims()).toHaveLength(4);
  },
);

test.concurrent('a size that the storage class refuses can be taken back', async () => {
  const [classes, metadata] = [defineKind('storage.k8s.io/v1', 'StorageClass', 'storageclasses'), { name: namespace }];
  await kube.create(classes, { metadata, provisioner: 'kubernetes.io/no-provisioner' });
  const volumes = defineKind('v1', 'PersistentVolume');
  const volume = { capacity: { storage: '50Gi' }, accessModes: ['ReadWriteOnce'], storageClassName: namespace };
  await kube.create(volumes, {
    metadata,
    spec: { ...volume, hostPath: { path: `/run/node/state/volumes/${namespace}` } },
  });
  onCleanUp(() => Promise.all([kube.delete(classes, metadata), kube.delete(volumes, metadata)]));

  const pool = await start('fixed', { builder: { security: 'Privileged' }, storage: { storageClassName: namespace } });
  const pods = uidsOf(await pool.builders());
  await pool.change({ storage: { size: '80Gi' } });
  expect(await awaitReason(poolKind, pool, 'VolumeCannotGrow')).toContain('set spec.storage.size back');
  await pool.change({ storage: { size: '50Gi' } });
  await pool.ready();
  expect(uidsOf(await pool.builders())).toEqual(pods);
});
