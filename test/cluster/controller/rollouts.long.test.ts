/** Changes that break builders, and builders that were broken already. */
import { setTimeout as sleep } from 'node:timers/promises';
import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { kube, poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { noCollection, smallSpec, startPool } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { awaitReason, conditionOf, startController } from './harness.ts';

const namespace = unique('rollouts');
const start = (name: string, spec: object) => startPool(smallSpec(spec), { namespace, name });
const statesOf = ({ status }) => status.builders.map(({ state }) => state);
const daemonWith = (setting: string) => ({ buildkitd: { extraConfig: `${noCollection.extraConfig}\n${setting}` } });

let controller;
beforeAll(async () => (controller = await startController([namespace])));

test('a request that only one builder can be given stops at the second, across a restart and a further change', async () => {
  const { status } = await kube.get(defineKind('v1', 'Node'), { name: 'node' });
  const memory = `${Math.round(parseInt(status.allocatable.memory) * 0.55)}Ki`;
  const pool = await start('cascade', { replicas: 4 });
  const spared = uidsOf(await pool.builders()).slice(2);

  await pool.change({ builder: { resources: { requests: { memory } } } });
  expect(await awaitReason(poolKind, pool, 'Unschedulable')).toContain('cascade-builder-1');
  await controller.restart();
  await pool.change({ buildkitd: { maxParallelism: 3 } });
  await awaitReason(poolKind, pool, 'Unschedulable');
  await sleep(25_000);
  expect(statesOf(await pool.read())).toEqual(['Ready', 'Failed', 'Ready', 'Ready']);
  expect(uidsOf(await pool.builders()).slice(2)).toEqual(spared);

  await pool.change({ builder: { resources: null } });
  await pool.ready();
});

test.concurrent('a builder that never worked does not hold up a change', async () => {
  const pool = await start('limping', { replicas: 1 });
  const spec = {
    accessModes: ['ReadWriteOnce'],
    storageClassName: 'gone',
    resources: { requests: { storage: '50Gi' } },
  };
  const { labels } = (await pool.claims())[0].metadata;
  await kube.create(kinds.persistentVolumeClaim, {
    metadata: { namespace, name: 'cache-rootless-limping-builder-1', labels },
    spec,
  });
  await pool.change({ replicas: 2 });
  await awaitReason(poolKind, pool, 'VolumeUnavailable');

  const [before] = uidsOf(await pool.builders());
  await pool.change({ buildkitd: { maxParallelism: 3 } });
  await pool.until(async (it) => uidsOf(await pool.builders())[0] !== before && statesOf(it)[0] === 'Ready');
});

// The runtime starts, as under SELinux, and fails only when it is to run a container.
const noSteps = daemonWith('worker.oci.binary = "/bin/false"');

test.concurrent('a builder that answers but runs no step is not back, and gets no builds', async () => {
  const pool = await start('stepless', { replicas: 2 });
  await pool.change(noSteps);
  expect(await awaitReason(poolKind, pool, 'StepsCannotRun')).toMatch(
    /stepless-builder-0 cannot run a step .*seLinuxOptions/,
  );
  for (const route of ['shop', 'billing', 'search']) {
    expect(placementOf(await markCacheMount(pool, 'served', { route })).builder).toBe('stepless-builder-1');
  }
  expect(statesOf(await pool.read())).toEqual(['Failed', 'Ready']);
  await pool.change({ buildkitd: noCollection });
  await pool.ready();
});

test.concurrent('a new pool whose builders run no step is never Available, even if it could sleep', async () => {
  const metadata = { namespace, name: 'barren' };
  const spec = smallSpec({ ...noSteps, autoscaling: { maxReplicas: 1, idleTimeout: '1s' } });
  await kube.create(poolKind, { metadata, spec });
  await awaitReason(poolKind, metadata, 'StepsCannotRun');
  await sleep(5000);
  const said = controller.statuses.filter(({ endpoint, secretName }) => endpoint?.includes('barren') && !secretName);
  expect(said.map((status) => conditionOf({ status }, 'Available').status)).not.toContain('True');
  expect(conditionOf({ status: said.at(-1) }, 'Available').reason).toBe('StepsCannotRun');
});

// No node here is of another architecture, so a daemon is told to claim one.
test.concurrent(
  'a builder of another architecture gets no builds, and the spec can then name the right one',
  async () => {
    const pool = await start('mixed', { replicas: 2 });
    expect((await pool.read()).status.architectures).toEqual(['amd64']);
    await expect(pool.change({ builder: { architecture: 'arm64' } })).rejects.toThrow(
      'must be what the builders already are',
    );

    await pool.change(daemonWith('worker.oci.platforms = ["linux/arm64", "linux/amd64"]'));
    expect(await awaitReason(poolKind, pool, 'MixedArchitectures')).toMatch(/mixed-builder-0 builds for arm64/);
    expect((await pool.read()).status.architectures).toEqual(['amd64', 'arm64']);
    for (const route of ['shop', 'billing', 'search']) {
      expect(placementOf(await markCacheMount(pool, 'served', { route })).builder).toBe('mixed-builder-1');
    }

    await pool.change({ builder: { architecture: 'amd64' }, buildkitd: noCollection });
    await pool.ready();
    expect((await pool.builders()).map(({ spec }) => spec.nodeSelector['kubernetes.io/arch'])).toEqual([
      'amd64',
      'amd64',
    ]);
    for (const architecture of ['arm64', null])
      await expect(pool.change({ builder: { architecture } })).rejects.toThrow('immutable');
  },
);
