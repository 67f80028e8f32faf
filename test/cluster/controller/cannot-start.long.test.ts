/** Builders that the cluster or the node never lets run. */
import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { build, markCacheMount } from '../../support/build.ts';
import { createForNow, mutate } from '../../support/cluster/admission.ts';
import { kube, poolKind, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { awaitReason, conditionOf, startController } from './harness.ts';

const [namespace, restricted, limited] = ['starts', 'restricted', 'limited'].map(unique);

async function stall(reason: string, spec: object, ref = { namespace, name: unique('pool') }) {
  await kube.create(poolKind, { metadata: ref, spec: smallSpec(spec) });
  const message = await awaitReason(poolKind, ref, reason);
  expect(conditionOf(await kube.get(poolKind, ref), 'Available').status).toBe('False');
  await kube.delete(poolKind, ref);
  return message;
}

/** As an API server does with the feature off, but only for one pool's objects of one kind. */
const dropHostUsers = (pool: string, resource: string, path: string) =>
  mutate(
    { resources: [resource], labels: { 'buildkitpool.dev/pool': pool, 'app.kubernetes.io/component': 'builder' } },
    `[JSONPatch{op: 'remove', path: '${path}'}]`,
  );

const [droppedFromSet, droppedFromPod] = ['set', 'pod'].map(unique);

beforeAll(async () => {
  await dropHostUsers(droppedFromSet, 'statefulsets', '/spec/template/spec/hostUsers');
  await dropHostUsers(droppedFromPod, 'pods', '/spec/hostUsers');
  await startController([namespace, restricted, limited]);
});

test.concurrent("a builder whose volume's zone has no node is explained, and its repos build elsewhere", async () => {
  const pool = await startPool(smallSpec(), { namespace, name: 'zones' });
  const volume = { accessModes: ['ReadWriteOnce'], storageClassName: '' };
  const zone = { key: 'topology.kubernetes.io/zone', operator: 'In', values: ['gone'] };
  const nodeAffinity = { required: { nodeSelectorTerms: [{ matchExpressions: [zone] }] } };
  await createForNow('v1', 'PersistentVolume', {
    metadata: { name: namespace },
    spec: { ...volume, capacity: { storage: '50Gi' }, local: { path: '/nowhere' }, nodeAffinity },
  });
  await kube.create(kinds.persistentVolumeClaim, {
    metadata: { namespace, name: 'cache-rootless-zones-builder-1' },
    spec: { ...volume, volumeName: namespace, resources: { requests: { storage: '50Gi' } } },
  });
  await pool.change({ replicas: 2 });
  expect(await awaitReason(poolKind, pool, 'VolumeUnavailable')).toMatch(/zones-builder-1 .* volume's zone/);
  for (const route of ['shop', 'billing', 'search', 'docs']) {
    expect(placementOf(await markCacheMount(pool, 'served', { route })).builder).toBe('zones-builder-0');
  }
});

// These settings are the whole machine's, so an image says what rootlesskit says on such a node.
test.concurrent('a node without user namespaces, or with AppArmor against them, is told by the log', async () => {
  const image = `registry.test:5000/${unique('dying')}`;
  const Dockerfile = 'FROM busybox\nENTRYPOINT ["sh", "-c", "echo \\"$LOG\\" >&2; exit 1", "--"]';
  const maker = await startPool(smallSpec(), { namespace, name: 'maker' });
  await build(maker, { context: { Dockerfile }, args: ['--output', `type=image,name=${image},push=true`] });
  await maker.remove();

  const dying = (error: string) => {
    const value = `[rootlesskit:parent] error: failed to start the child: fork/exec /proc/self/exe: ${error}`;
    return { builder: { image, env: [{ name: 'LOG', value }] } };
  };
  const [noNamespaces, appArmor] = await Promise.all([
    stall('UserNamespacesDisabled', dying('no space left on device')),
    stall('AppArmorDenied', dying('permission denied')),
  ]);
  expect(noNamespaces).toContain('user.max_user_namespaces');
  expect(appArmor).toContain('kernel.apparmor_restrict_unprivileged_userns=0');
});

test.concurrent('a missing storage class, Secret or node is named', async () => {
  const registries = [{ host: 'mirror.test', caSecret: 'corp-ca' }];
  const cache = { remote: { s3: { bucket: 'b', region: 'r' }, credentialsSecret: 'cloud' } };
  const messages = await Promise.all([
    stall('VolumeUnavailable', { storage: { storageClassName: 'gp9' } }),
    stall('ConfigurationMissing', { buildkitd: { registries } }),
    stall('ConfigurationMissing', { cache }),
    stall('Unschedulable', { builder: { architecture: 's390x' } }),
  ]);
  expect(messages).toEqual([/gp9/, /corp-ca/, /cloud/, /nodeSelector/].map((name) => expect.stringMatching(name)));
});

test.concurrent('where hostUsers: false is dropped, the privileged daemon never runs', async () => {
  const spec = smallSpec({ builder: { security: 'UserNamespace' } });
  for (const name of [droppedFromPod, droppedFromSet]) {
    await kube.create(poolKind, { metadata: { namespace, name }, spec });
    expect(await awaitReason(poolKind, { namespace, name }, 'UserNamespacesUnsupported')).toContain('hostUsers');
  }
  expect(await kube.get(kinds.statefulSet, { namespace, name: `${droppedFromSet}-builder` })).toBeUndefined();
  const pod = await kube.get(kinds.pod, { namespace, name: `${droppedFromPod}-builder-0` });
  expect(pod.spec.hostUsers).toBeUndefined();
  expect(pod.status.containerStatuses).toMatchObject([
    { restartCount: 0, state: { waiting: { reason: 'PodInitializing' } } },
  ]);
  await kube.delete(poolKind, { namespace, name: droppedFromPod });
});

test.concurrent("a namespace's Pod Security level or quota is the pool's condition", async () => {
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await kube.patch(defineKind('v1', 'Namespace'), { name: restricted }, { metadata: { labels } });
  expect(await stall('PodRejected', {}, { namespace: restricted, name: 'web' })).toMatch(/builder's pod.*PodSecurity/);

  const [quotas, metadata] = [defineKind('v1', 'ResourceQuota'), { namespace: limited, name: 'none' }];
  await kube.create(quotas, { metadata, spec: { hard: { pods: '0' } } });
  await eventually(async () => (await kube.get(quotas, metadata)).status.used !== undefined);
  expect(await stall('PodRejected', {}, { namespace: limited, name: 'web' })).toContain('exceeded quota');
});
