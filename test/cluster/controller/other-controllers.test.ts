/** Admission, quotas and GitOps tools all have their way with the pool's objects. */
import { setTimeout as sleep } from 'node:timers/promises';
import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { mutate } from '../../support/cluster/admission.ts';
import { clientKind, isReady, kube, poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { awaitReason, startController } from './harness.ts';

const [namespace, name] = ['meddling', 'meddled'].map(unique);
const ref = (suffix: string) => ({ namespace, name: `${name}-${suffix}` });
const labels = { 'buildkitpool.dev/pool': name };
const ofBuilders = { ...labels, 'app.kubernetes.io/component': 'builder' };
const patches = (...all) =>
  `[${all.map(([op, path, value]) => `JSONPatch{op: '${op}', path: '${path}', value: ${value}}`)}]`;
let controller, pool;

beforeAll(async () => {
  const claim = '/spec/volumeClaimTemplates/0/spec';
  const pod = '/spec/template/spec';
  const operations = ['CREATE', 'UPDATE'];
  const sidecar =
    "{'name': dyn('proxy'), 'image': dyn('busybox'), 'args': dyn(['sh', '-c', 'trap exit TERM; sleep inf & wait'])}";
  await Promise.all([
    mutate(
      { resources: ['statefulsets'], labels },
      patches(
        ['add', `${claim}/storageClassName`, "'manual'"],
        ['add', `${claim}/resources/requests/storage`, "'64Gi'"],
      ),
    ),
    mutate(
      { resources: ['statefulsets', 'deployments'], labels, operations },
      patches([
        'add',
        `${pod}/containers/0/image`,
        "'mirror.test/' + object.spec.template.spec.containers[0].image.replace('mirror.test/', '')",
      ]),
    ),
    mutate({ resources: ['pods'], labels }, patches(['add', '/spec/containers/0', sidecar])),
    // A careless policy, which drops the annotations that were there.
    mutate(
      { resources: ['pods'], labels: ofBuilders },
      patches(['add', '/metadata/annotations', "{'injected': 'yes'}"]),
    ),
    mutate(
      { resources: ['services', 'configmaps', 'secrets', 'statefulsets', 'deployments', 'pods'], labels, operations },
      patches(['add', '/metadata/labels/app.kubernetes.io~1managed-by', "'gitops'"]),
    ),
  ]);
  controller = await startController([namespace]);
  await sleep(2000);
  pool = await startPool(smallSpec(), { namespace, name });
});

async function writesAcrossPasses() {
  controller.writes.length = 0;
  for (let count = 0; count < 5; count++) {
    const before = await controller.passes();
    await pool.annotate({ nudge: unique('nudge') });
    await pool.until(async () => (await controller.passes()) > before);
  }
  return controller.writes.filter((write) => !/BuildkitPool|Event/.test(write));
}

test('a pool that admission rewrites comes to rest, and builds', async () => {
  const [pod] = await pool.builders();
  expect(pod.spec.containers).toMatchObject([{ name: 'proxy' }, { image: expect.stringMatching(/^mirror.test/) }]);
  expect(pod.metadata.annotations).toEqual({ injected: 'yes' });
  expect((await pool.claims())[0].spec).toMatchObject({
    storageClassName: 'manual',
    resources: { requests: { storage: '64Gi' } },
  });

  await controller.restart();
  expect(await writesAcrossPasses()).toEqual([]);
  await markCacheMount(pool, 'built');
  expect(uidsOf(await pool.builders())).toEqual([pod.metadata.uid]);
});

test('a change still restarts its builder, once', async () => {
  controller.writes.length = 0;
  await pool.change({ buildkitd: { maxParallelism: 3 } });
  await pool.ready();
  expect(controller.writes.filter((write) => write.startsWith('delete'))).toEqual([`delete Pod ${name}-builder-0`]);
});

test("a GitOps tool's labels stay, and objects with copies of the pool's are not taken for its own", async () => {
  const theirs = { 'app.kubernetes.io/instance': 'platform' };
  const relabelled = await kube.patch(kinds.service, ref('builder'), { metadata: { labels: theirs } });
  const [{ metadata }] = await pool.routers();
  const spec = { containers: [{ name: 'backup', image: 'no-such-image' }], terminationGracePeriodSeconds: 0 };
  const labels = { ...metadata.labels, 'pod-template-hash': undefined };
  await kube.create(kinds.pod, { metadata: { ...ref('backup'), labels }, spec });
  await pool.until(async () => JSON.stringify((await kube.get(kinds.pod, ref('backup'))).status).includes('Image'));

  expect((await writesAcrossPasses()).filter((write) => !write.startsWith('patch Pod'))).toEqual([]);
  expect((await kube.get(kinds.service, ref('builder'))).metadata.labels).toEqual(relabelled.metadata.labels);
  expect(isReady(await pool.read())).toBe(true);
  await kube.delete(kinds.pod, ref('backup'));
});

test('a controller that insists on a field gets its way, and is named', async () => {
  const insist = () => kube.patch(kinds.deployment, ref('router'), { spec: { revisionHistoryLimit: 7 } });
  const limit = async () => (await kube.get(kinds.deployment, ref('router'))).spec.revisionHistoryLimit;
  for (let round = 0; round < 2; round++) {
    await insist();
    await pool.until(async () => (await limit()) === 2);
  }
  await insist();
  const message = await awaitReason(poolKind, pool, 'FieldContested', 'Degraded');
  expect(message).toMatch(/keeps changing spec.revisionHistoryLimit of Deployment/);
  expect(await limit()).toBe(7);
});

test('a write that a quota refuses is not repeated at each pass, and goes through once the quota is lifted', async () => {
  const [quotas, quota] = [defineKind('v1', 'ResourceQuota'), ref('quota')];
  await kube.create(quotas, { metadata: quota, spec: { hard: { secrets: '0' } } });
  await pool.until(async () => (await kube.get(quotas, quota)).status.used !== undefined);
  await kube.create(clientKind, { metadata: ref('late'), spec: { poolRef: { name } } });
  expect(await awaitReason(clientKind, ref('late'), 'ObjectRejected')).toContain('exceeded quota');
  const tries = (await writesAcrossPasses()).filter((write) => write === `apply Secret ${name}-late`);
  expect(tries.length).toBeLessThan(5);
  await kube.delete(quotas, quota);
  await pool.until(async () => isReady(await kube.get(clientKind, ref('late'))));
});
