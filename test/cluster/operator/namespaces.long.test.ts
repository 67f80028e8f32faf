/** The controller is limited to some namespaces, and one of them goes. That changes the release, so nothing runs beside it. */
import { defineKind } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { buildctl } from '../../support/clients.ts';
import { clientKind, ensureNamespace, isReady, kube, kubectl, unique } from '../../support/cluster/api.ts';
import { chart, helm, installChart, release } from '../../support/cluster/chart.ts';
import { denyAllBut } from '../../support/cluster/policies.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { run } from '../../support/process.ts';

const [staying, going] = ['staying', 'going'].map(unique);
const upgrade = (...values) =>
  helm('upgrade', release.name, chart, '--reset-values', '--force-conflicts', '--wait', ...values);
let pool, guest;

beforeAll(async () => {
  await installChart();
  await Promise.all([staying, going].map(ensureNamespace));
  await upgrade('--set', `watchNamespaces={${staying},${going}}`);
  onCleanUp(upgrade);
  [pool] = await Promise.all([
    startPool(smallSpec({ clients: { namespaces: [{ name: going }] } }), { namespace: staying }),
    startPool(smallSpec({ storage: { whenDeleted: 'Delete' } }), { namespace: going }),
  ]);
  const metadata = { namespace: going, name: 'guest' };
  await kube.create(clientKind, { metadata, spec: { poolRef: { name: 'web', namespace: staying } } });
  guest = await pool.until(() => pool.endpoint('guest', going));
  await pool.until(() => markCacheMount(guest, unique('guest')));
});

test("a namespace can be deleted with a pool that deletes its volumes, though the controller's rights go first", async () => {
  await kubectl('delete', 'rolebinding', release.deployment, '--namespace', going);
  await pool.until(async () => (await buildctl(guest, ['debug', 'info'])).output.includes('is revoked'));
  await kubectl('delete', 'namespace', going, '--wait=false');
  await pool.until(async () => {
    // Kubernetes waits five minutes for pods with a long grace period, unless the namespace changes.
    await run('kubectl', ['annotate', 'namespace', going, '--overwrite', `nudge=${unique('at')}`]);
    return !(await kube.get(defineKind('v1', 'Namespace'), { name: going }));
  });
});

test('a controller that starts afterwards serves the other namespace, even from one that denies all else', async () => {
  await denyAllBut(release.namespace, 'controller');
  onCleanUp(() => kubectl('delete', 'networkpolicies', '--all', '--namespace', release.namespace));
  await kubectl('delete', 'pods', '--all', '--namespace', release.namespace);
  await pool.change({ replicas: 2 });
  await pool.ready();
  expect((await pool.read()).status).toMatchObject({
    readyReplicas: 2,
    conditions: [{ type: 'Ready' }, { type: 'Available' }],
  });

  const [controller] = JSON.parse(
    await kubectl('get', 'pods', '--namespace', release.namespace, '--output', 'json'),
  ).items;
  expect(isReady(controller)).toBe(true);
  const metrics = await kubectl(
    'get',
    '--raw',
    `/api/v1/namespaces/${release.namespace}/pods/${controller.metadata.name}:8080/proxy/metrics`,
  );
  expect(metrics).toContain(`bkpool_namespace_closed{watched_namespace="${going}"} 1`);
});
