/** The operator and the control plane fail. That touches every pool, so nothing runs beside it. */
import { setTimeout as sleep } from 'node:timers/promises';
import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { isReady, kube, uidsOf } from '../../support/cluster/api.ts';
import { release, scaleController } from '../../support/cluster/chart.ts';
import { signalProgram, withoutApiServer } from '../../support/cluster/node.ts';
import { startPool, testSpec } from '../../support/cluster/pool.ts';
import { amidBuilds, holdBuild } from '../../support/cluster/traffic.ts';

const leaseKind = defineKind('coordination.k8s.io/v1', 'Lease');
const lease = async () => (await kube.get(leaseKind, { namespace: release.namespace, name: release.deployment })).spec;

let pool;
beforeAll(async () => {
  await scaleController(2);
  pool = await startPool(testSpec());
});

test('no build fails when the leader is killed in mid-rollout, and its successor ends the rollout', async () => {
  const before = uidsOf(await pool.builders());
  await amidBuilds(pool, async () => {
    const held = await holdBuild(pool);
    await pool.change({ buildkitd: { maxParallelism: 7 } });
    await pool.until(({ status }) =>
      status.builders.some(({ name, state }) => name === held.builder && state === 'Draining'),
    );

    const { holderIdentity } = await lease();
    const { items } = await kube.list(kinds.pod, { namespace: release.namespace });
    signalProgram(
      items.find(({ metadata }) => holderIdentity.startsWith(metadata.name)),
      'node',
      'SIGKILL',
    );
    await pool.until(async () => (await lease()).holderIdentity !== holderIdentity);
    await sleep(3000);
    await held.finish();
    await pool.ready();
  });
  expect(uidsOf(await pool.builders()).filter((uid) => before.includes(uid))).toEqual([]);
});

// Last, since Kubernetes' own controllers take a minute to notice the server again, and miss what happens meanwhile.
test('no build fails in 60 s without the API server, and the pool follows changes again afterwards', async () => {
  await pool.ready();
  const staying = (pod) => isReady(pod) && !pod.metadata.deletionTimestamp;
  const pods = async () => (await pool.routers()).concat(await pool.builders()).filter(staying);
  const containers = async () => (await pods()).map(({ status }) => status.containerStatuses[0].containerID);
  const before = await containers();
  const held = await holdBuild(pool);
  await withoutApiServer(() =>
    amidBuilds(
      pool,
      () => sleep(60_000),
      () => pool,
    ),
  );
  await held.finish();

  const latecomer = await pool.addClient('latecomer');
  await markCacheMount(latecomer, 'after');
  expect(await containers()).toEqual(before);
});
