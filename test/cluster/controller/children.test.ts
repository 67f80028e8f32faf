import { builderNetworkPolicy } from '../../../src/controller/resources/network-policy.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { clientKind, kube, kubectl, readSecret, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { startController } from './harness.ts';

const namespace = unique('children');
const ref = (name: string) => ({ namespace, name });
let controller, pool;

beforeAll(async () => {
  controller = await startController([namespace]);
  // Values that the API server rewrites or drops, which a comparison of values would take for drift.
  const builder = {
    resources: { requests: { cpu: '0.1', memory: '0.25Gi' } },
    env: [{ name: 'EMPTY', value: '' }],
    tolerations: [],
    affinity: {},
    podLabels: {},
    topologySpreadConstraints: [{ maxSkew: 1, topologyKey: 'zone', whenUnsatisfiable: 'ScheduleAnyway' }],
  };
  pool = await startPool(smallSpec({ builder, storage: { size: '500Gi' } }), { namespace });
});

test('a settled pool causes no writes, even from a controller that has just started', async () => {
  await pool.until(({ status }) => status.builders[0].snapshotter !== undefined);
  await controller.restart();
  controller.writes.length = 0;
  for (const nudge of ['one', 'two', 'three']) {
    const before = await controller.passes();
    await pool.annotate({ nudge });
    await eventually(async () => (await controller.passes()) > before);
  }
  expect(controller.writes).toEqual([]);
});

test('the status and the columns show the endpoint and each builder', async () => {
  const endpoint = `tcp://web.${namespace}.svc:1234`;
  expect((await pool.read()).status).toMatchObject({
    endpoint,
    replicas: 1,
    // The trial step's program takes a block or two.
    builders: [
      {
        name: 'web-builder-0',
        state: 'Ready',
        builds: 0,
        diskUsed: expect.stringMatching(/^\d\d?Ki$/),
        snapshotter: 'overlayfs',
      },
    ],
  });
  expect(await kubectl('get', 'bkp', '--namespace', namespace)).toMatch(new RegExp(`web +True +1 +${endpoint}`));
});

test('the metrics show its conditions, builders, disks and certificates', async () => {
  const metrics = await controller.metrics();
  const valueOf = (name: string, labels = '') => {
    const series = `bkpool_${name}{pool="${namespace}/web"${labels}} `;
    return Number(
      metrics
        .split('\n')
        .find((line) => line.startsWith(series))
        ?.slice(series.length),
    );
  };
  const daysUntil = (what: string, certificate: string) =>
    Math.round(
      (valueOf(`pool_certificate_${what}_timestamp_seconds`, `,certificate="${certificate}"`) - Date.now() / 1000) /
        86_400,
    );
  expect(valueOf('pool_condition', ',condition="Ready",reason="Succeeded"')).toBe(1);
  expect(valueOf('pool_builders', ',state="Ready"')).toBe(1);
  expect(valueOf('pool_volume_bytes')).toBe(500 * 2 ** 30);
  expect(valueOf('builder_cache_bytes', ',builder="web-builder-0"')).toBe(
    parseInt((await pool.read()).status.builders[0].diskUsed) * 1024,
  );
  expect(['builder', 'clients', 'inner-ca'].map((each) => daysUntil('expiry', each))).toEqual([90, 90, 3650]);
  expect(daysUntil('renewal', 'router')).toBe(60);
});

test("it caches nobody else's Secrets", async () => {
  await kube.create(kinds.secret, { metadata: ref('password') });
  await controller.restart();
  expect(controller.secretsListed).toContain('web-client');
  expect(controller.secretsListed).not.toContain('password');
});

test('the stored NetworkPolicy is the rendered one', async () => {
  const { spec } = await kube.get(kinds.networkPolicy, ref('web-builder'));
  expect(spec).toEqual(builderNetworkPolicy(await pool.read()).spec);
  expect(spec.ingress[0].from).toHaveLength(1);
});

test.each([
  ['a changed selector', kinds.service, 'web', { spec: { selector: { extra: 'label' } } }],
  [
    'a rule that admits everyone',
    kinds.networkPolicy,
    'web-builder',
    [{ op: 'add', path: '/spec/ingress/-', value: {} }],
  ],
  ['a wider Role', kinds.role, 'web-router', [{ op: 'add', path: '/rules/0/verbs/-', value: 'delete' }]],
  ['a removed key', kinds.configMap, 'web-builder', { data: { 'buildkitd.toml': null } }],
  ['a removed label', kinds.service, 'web-builder', { metadata: { labels: { 'buildkitpool.dev/pool': null } } }],
  ['a removed owner', kinds.podDisruptionBudget, 'web-router', { metadata: { ownerReferences: null } }],
  ['a changed count', kinds.deployment, 'web-router', { spec: { revisionHistoryLimit: 9 } }],
  [
    'a removed mount',
    kinds.statefulSet,
    'web-builder',
    [{ op: 'remove', path: '/spec/template/spec/containers/0/volumeMounts/1' }],
  ],
  ['a raised role', clientKind, 'web-client', { spec: { role: 'admin' } }],
])('%s is put back', async (_what, kind, name, edit) => {
  const content = ({ metadata: { labels, ownerReferences }, spec, data, rules }) => ({
    labels,
    ownerReferences,
    spec,
    data,
    rules,
  });
  const before = content(await kube.get(kind, ref(name)));
  expect(content(await kube.patch(kind, ref(name), edit))).not.toEqual(before);
  await eventually(async () => expect(content(await kube.get(kind, ref(name)))).toEqual(before));
});

test('damaged and deleted certificates are repaired under the same CAs', async () => {
  const authorities = () => Promise.all(['web-client-ca', 'web-inner-ca'].map((name) => readSecret(namespace, name)));
  const before = await authorities();
  const [pod] = uidsOf(await pool.builders());
  const damage = (name, key) => kube.patch(kinds.secret, ref(name), { data: { [key]: btoa('garbage') } });
  await damage('web-client-ca', 'tls.crt');
  await damage('web-inner-ca', 'ca.crt');
  await damage('web-client', 'tls.key');
  await damage('web-peer-tls', 'ca.crt');
  await kube.delete(kinds.secret, ref('web-router-tls'));
  await damage('web-builder-tls', 'tls.crt');

  await pool.until(async () => uidsOf(await pool.builders())[0] !== pod);
  await pool.ready();
  expect(await authorities()).toEqual(before);
  await markCacheMount(await pool.endpoint(), 'repaired');
});

test('a deleted CA is replaced, while certificates from it go on working', async () => {
  const [old, oldCa] = [await pool.endpoint(), await readSecret(namespace, 'web-client-ca')];
  await kube.delete(kinds.secret, ref('web-client-ca'));
  await pool.until(({ status }) => status.rollovers?.[0].message.includes('copies of the old ones work') ?? false);
  expect((await readSecret(namespace, 'web-client-ca'))['tls.crt']).not.toBe(oldCa['tls.crt']);
  await markCacheMount(old, 'old');
  await markCacheMount(await pool.endpoint(), 'new');
});
