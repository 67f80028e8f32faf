import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount, tryBuild, cacheMountProbe } from '../../support/build.ts';
import { clientKind, kube, poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { noCollection, smallSpec, startPool } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { awaitReason, childrenOf, conditionOf, eventsOf, startController } from './harness.ts';

const namespace = unique('specs');
const ref = (name: string) => ({ namespace, name });
const create = (name: string, spec: object) => kube.create(poolKind, { metadata: ref(name), spec });
const registry = { repository: 'registry.test/cache' };

beforeAll(() => startController([namespace]));

test.each([
  ['spec.replicas', 'web', { replicas: -1 }],
  ['spec.storage.size', 'web', { storage: { size: '50GB' } }],
  ['spec.builder.security', 'web', { builder: { security: 'Root' } }],
  ['spec.builder.drainTimeout', 'web', { builder: { drainTimeout: '1d' } }],
  ['spec.builder.podAnnotations', 'web', { builder: { podAnnotations: { 'buildkitpool.dev/reset': 'true' } } }],
  ['spec.tls.duration', 'web', { tls: { duration: '10s' } }],
  ['spec.autoscaling.minReplicas', 'web', { autoscaling: { minReplicas: 3, maxReplicas: 2 } }],
  ['spec.cache.remote', 'web', { cache: { remote: { registry, s3: { bucket: 'b', region: 'r' } } } }],
  [
    'spec.cache.remote.azblob.accountUrl',
    'web',
    { cache: { remote: { azblob: { accountUrl: 'https://a/?sig=1', container: 'c' } } } },
  ],
  ['spec.buildkitd.registries[1]', 'web', { buildkitd: { registries: [{ host: 'a.test' }, { host: 'a.test' }] } }],
  ['spec.groups[1]: Duplicate value: {"name":"arm"}', 'web', { groups: [{ name: 'arm' }, { name: 'arm' }] }],
  ['spec.groups[].name is too long', 'web', { groups: [{ name: 'a'.repeat(41) }] }],
  ['spec.groups[0].name', 'web', { groups: [{ name: 'main' }] }],
  ['spec.groups[0].trust', 'web', { groups: [{ name: 'prs', trust: 'Fork' }] }],
  ['spec.groups[0].warmFromTrusted', 'web', { groups: [{ name: 'arm', warmFromTrusted: true }] }],
  ['spec.groups[0].storage.size', 'web', { groups: [{ name: 'arm', storage: { size: '50GB' } }] }],
  ['metadata.name', 'w'.repeat(45), {}],
  ['metadata.name', 'web.pool', {}],
  ['metadata.name', '1web', {}],
])('admission refuses a wrong %s', (field, name, spec) => expect(create(name, spec)).rejects.toThrow(field));

test.each([
  ['spec.buildkitd.extraConfig: ', { buildkitd: { extraConfig: '[worker' } }],
  ['spec.buildkitd.extraConfig: may not set GRPC', { buildkitd: { extraConfig: '[GRPC]\naddress = []' } }],
  [
    'spec.groups[0].cache.remote: is also',
    { cache: { remote: { registry } }, groups: [{ name: 'prs', trust: 'Untrusted', cache: { remote: { registry } } }] },
  ],
  [/spec.builder: .*tolerations\[0\].operator/, { builder: { tolerations: [{ key: 'a', operator: 'Maybe' }] } }],
  [/spec.router: .*nodeAfinity/, { router: { affinity: { nodeAfinity: {} } } }],
  [
    /spec.router.service: .*SourceRanges/,
    { router: { service: { type: 'LoadBalancer', loadBalancerSourceRanges: ['x'] } } },
  ],
])('a new pool stalls with %s, and makes nothing', async (message, spec) => {
  const name = unique('wrong');
  await create(name, spec);
  expect(await awaitReason(poolKind, ref(name), 'InvalidSpec')).toMatch(message);
  expect(await childrenOf(ref(name))).toEqual([]);
  await eventually(async () =>
    expect(await eventsOf(ref(name))).toMatchObject([{ type: 'Warning', reason: 'InvalidSpec' }]),
  );
});

test('a pool with a wrong spec goes on serving, revoking and repairing', async () => {
  const pool = await startPool(smallSpec(), ref('edited'));
  const guest = await pool.addClient('guest');
  const pods = uidsOf(await pool.builders());
  await expect(pool.change({ storage: { size: '40Gi' } })).rejects.toThrow('spec.storage.size');
  await expect(pool.change({ builder: { architecture: 'arm64' } })).rejects.toThrow('spec.builder.architecture');

  await pool.change({ replicas: 0, buildkitd: { extraConfig: 'root = "/tmp"' } });
  await awaitReason(poolKind, pool, 'InvalidSpec');
  expect(conditionOf(await pool.read(), 'Available').status).toBe('True');
  await markCacheMount(guest, 'served');
  await kube.delete(clientKind, ref('guest'));
  await eventually(async () => (await tryBuild(guest, { context: cacheMountProbe })).code !== 0);
  await kube.delete(kinds.networkPolicy, ref('edited-builder'));
  await eventually(async () => expect(await kube.get(kinds.networkPolicy, ref('edited-builder'))).toBeDefined());

  await pool.change({ replicas: 1, buildkitd: noCollection });
  await pool.ready();
  expect(uidsOf(await pool.builders())).toEqual(pods);
});
