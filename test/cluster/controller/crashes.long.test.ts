/** One pool's life, under a controller that is killed after every single write. */
import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { buildctl } from '../../support/clients.ts';
import { kube, readSecret, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';
import { conditionOf, startController } from './harness.ts';

const namespace = unique('crashes');
const authorities = ['web-client-ca', 'web-inner-ca'];
const signers = () => Promise.all(authorities.map(async (name) => (await readSecret(namespace, name))['tls.crt']));
const count = (write: string) => controller.writes.filter((each) => each === write).length;
let controller, pool;

test('it becomes Ready, with the CAs that were written first', async () => {
  controller = await startController([namespace], { killAfterEachWrite: true });
  pool = await startPool(smallSpec({ storage: { size: '10Gi', storageClassName: 'manual' } }), { namespace });
  expect(authorities.map((name) => count(`apply Secret ${name}`))).toEqual([1, 1]);
  await markCacheMount(pool, 'first', { route: 'shop' });
});

test('its volume grows under a running build, and the larger limit waits for the volume', async () => {
  const [[claim], pods, cas] = [await pool.claims(), uidsOf(await pool.builders()), await signers()];
  const config = async () =>
    (await kube.get(kinds.configMap, { namespace, name: 'web-builder' })).data['buildkitd.toml'];
  const build = await holdBuild(pool);

  await pool.change({ storage: { size: '20Gi' } });
  await pool.until((it) => it.status.volumeSize === '20Gi' && /to grow to 20Gi/.test(conditionOf(it, 'Ready').message));
  const set = await kube.get(kinds.statefulSet, { namespace, name: 'web-builder' });
  expect(set.spec.volumeClaimTemplates[0].spec.resources.requests.storage).toBe('20Gi');
  expect(await config()).toContain(`maxUsedSpace = "${7.5 * 2 ** 30}"`);

  await kube.patch(
    kinds.persistentVolumeClaim,
    claim.metadata,
    { status: { capacity: { storage: '20Gi' } } },
    'status',
  );
  await pool.until(({ status }) => status.builders[0].state === 'Draining');
  expect(await config()).toContain(`maxUsedSpace = "${15 * 2 ** 30}"`);
  expect(uidsOf(await pool.builders())).toEqual(pods);
  await build.finish();

  await pool.ready();
  expect(uidsOf(await pool.claims())).toEqual([claim.metadata.uid]);
  expect(await signers()).toEqual(cas);
  expect((await markCacheMount(pool, 'grown', { route: 'shop' })).found).toEqual(['first']);
});

test('both CAs roll over once, and the old ones are dropped', async () => {
  const [before, claims] = [await signers(), uidsOf(await pool.claims())];
  await pool.annotate({ 'buildkitpool.dev/rotate-ca': 'spring' });
  await pool.until(({ status }) => status.rollovers?.some(({ message }) => message.includes('copies')) ?? false);
  const during = await signers();
  await markCacheMount(pool, 'old', { route: 'shop' });
  await markCacheMount(await pool.endpoint(), 'new', { route: 'shop' });

  await pool.annotate({ 'buildkitpool.dev/ca-overlap': '0s' });
  await pool.until(({ status }) => status.lastRotation === 'spring' && !status.rollovers);
  await pool.ready();
  expect(await signers()).toEqual(during);
  expect(during.filter((ca) => before.includes(ca))).toEqual([]);
  const trust = (name) => readSecret(namespace, name).then((secret) => secret['ca.crt']);
  expect([await trust('web-router-tls'), await trust('web-builder-tls')]).toEqual(during);

  const fresh = await pool.endpoint();
  expect((await buildctl({ ...fresh, tls: { ...pool.tls, ca: fresh.tls.ca } }, ['du'])).code).not.toBe(0);
  expect(uidsOf(await pool.claims())).toEqual(claims);
  expect((await markCacheMount(fresh, 'rotated', { route: 'shop' })).found).toContain('first');
});

test('a reset takes one volume, once', async () => {
  const [pod] = await pool.builders();
  await kube.patch(kinds.pod, pod.metadata, { metadata: { annotations: { 'buildkitpool.dev/reset': 'true' } } });
  await pool.until(async () => uidsOf(await pool.builders())[0] !== pod.metadata.uid);
  await pool.ready();
  expect(count('delete PersistentVolumeClaim cache-rootless-web-builder-0')).toBe(1);
  expect((await markCacheMount(await pool.endpoint(), 'reset', { route: 'shop' })).found).toEqual([]);
});

test('it is deleted with its volume', async () => {
  await pool.remove();
  await pool.until(async (it) => it === undefined && (await pool.claims()).length === 0);
});
