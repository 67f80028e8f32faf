import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { kube, kubectl, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool, withCollection } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { startController } from './harness.ts';

const namespace = unique('children');
const ref = (name: string) => ({ namespace, name });
let pool;

beforeAll(async () => {
  await startController([namespace]);
  pool = await startPool(smallSpec({ storage: { size: '500Gi' } }), { namespace });
  await markCacheMount(pool, 'before');
});

test('deleted children are put back, and the cache outlives them', async () => {
  const claims = uidsOf(await pool.claims());
  const children = [
    [kinds.service, 'web'],
    [kinds.configMap, 'web-router'],
    [kinds.configMap, 'web-builder'],
    [kinds.networkPolicy, 'web-builder'],
    [kinds.podDisruptionBudget, 'web-builder'],
    [kinds.roleBinding, 'web-router'],
    [kinds.statefulSet, 'web-builder'],
  ];
  const [pod] = uidsOf(await pool.builders());
  for (const [kind, name] of children) {
    const { metadata } = await kube.get(kind, ref(name));
    await kube.delete(kind, ref(name));
    await eventually(async () => expect((await kube.get(kind, ref(name))).metadata.uid).not.toBe(metadata.uid));
  }
  await pool.until(async () => uidsOf(await pool.builders())[0] !== pod);
  await pool.ready();
  expect(uidsOf(await pool.claims())).toEqual(claims);
  // The new Service has a new address, which DNS learns within seconds.
  expect((await eventually(() => markCacheMount(pool, unique('after')))).found).toContain('before');
});

test("the daemon's garbage collection is sized from the claim, and keeps cache mounts for two weeks", async () => {
  await pool.change({ buildkitd: withCollection });
  await pool.ready();
  const command = ['buildctl', 'debug', 'workers', '--format', '{{json .}}'];
  const [{ gcPolicy }] = JSON.parse(await kubectl('exec', '--namespace', namespace, 'web-builder-0', '--', ...command));
  const limit = 375 * 2 ** 30;
  expect(gcPolicy).toMatchObject([
    { filter: ['type==exec.cachemount'], keepDuration: 336 * 3600e9, maxUsedSpace: 0 },
    { filter: ['type!=exec.cachemount'], maxUsedSpace: limit },
    { all: false, keepDuration: 0, maxUsedSpace: limit },
    { all: true, keepDuration: 0, maxUsedSpace: limit },
  ]);
});

test('a cache mount goes once it has been unused for keepFor', async () => {
  const usage = ['exec', '--namespace', namespace, 'web-builder-0', '--', 'buildctl', 'du', '--verbose'];
  expect(await kubectl(...usage)).toContain('cached mount');
  await pool.change({ cache: { mounts: { keepFor: '1s' } } });
  await pool.ready();
  await eventually(async () => expect(await kubectl(...usage)).not.toContain('cached mount'), { intervalMs: 1000 });
  expect((await markCacheMount(await pool.endpoint(), 'later')).found).toEqual([]);
});
