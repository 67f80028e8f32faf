import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount, tryBuild, cacheMountProbe } from '../../support/build.ts';
import { isReady, kube, poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { evict, smallSpec, startPool } from '../../support/cluster/pool.ts';
import { holdBuild, placementOf } from '../../support/cluster/traffic.ts';
import { succeeded } from '../../support/process.ts';
import { awaitReason, childrenOf, conditionOf, eventsOf, startController } from './harness.ts';

const namespace = unique('groups');
const prs = (more = {}) => ({ name: 'prs', trust: 'Untrusted', ...more });
const namesOf = (objects) => objects.map(({ metadata }) => metadata.name).sort();
const rowOf = ({ status }, name) => status.builders.find((row) => row.name === name);

beforeAll(() => startController([namespace]));

test.concurrent('a group comes, rolls and goes, and the main group notices none of it', async () => {
  const pool = await startPool(smallSpec(), { namespace, name: 'web' });
  const [children, [main]] = [await childrenOf(pool), uidsOf(await pool.builders())];
  const trusted = await holdBuild(pool, { route: 'shop' });

  await pool.change({ groups: [prs()] });
  await pool.ready();
  const fork = await pool.addClient('fork', { trust: 'Untrusted' });
  expect(placementOf(await markCacheMount(fork, 'first', { route: 'shop' })).builder).toBe('web-prs-builder-0');
  for (const kind of ['StatefulSet', 'PodDisruptionBudget', 'NetworkPolicy', 'ServiceAccount']) {
    expect(await childrenOf(pool)).toContain(`${kind} web-prs-builder`);
  }
  await pool.until(async () => {
    for (const name of ['web-builder-0', 'web-prs-builder-0']) succeeded(await evict(namespace, name, '?dryRun=All'));
  });

  const [first] = uidsOf([await pool.pod('web-prs-builder-0')]);
  await pool.change({ groups: [prs({ buildkitd: { maxParallelism: 2 } })] });
  await pool.until(async (it) => isReady(it) && !uidsOf(await pool.builders()).includes(first));
  expect((await markCacheMount(fork, 'second', { route: 'shop' })).found).toEqual(['first']);

  const untrusted = await holdBuild(fork, { route: 'shop' });
  await pool.change({ groups: null });
  await pool.until((it) => expect(rowOf(it, 'web-prs-builder-0')).toMatchObject({ state: 'Draining', builds: 1 }));
  expect((await tryBuild(fork, { context: cacheMountProbe })).output).toContain('Add a group with trust: Untrusted');
  await untrusted.finish();
  const isOurs = (child) => !child.includes('fork');
  await pool.until(async () => expect((await childrenOf(pool)).filter(isOurs)).toEqual(children));
  await pool.ready();

  await trusted.finish();
  expect(uidsOf(await pool.builders())).toEqual([main]);
  expect((await pool.read()).status.groups).toBeUndefined();
  expect((await eventsOf(pool)).map(({ message }) => message)).toContain('removed group prs, and deleted its volumes');
});

test.concurrent("one group's fault stalls no other, and a group that becomes trusted gets other volumes", async () => {
  const kept = { storage: { whenDeleted: 'Retain' } };
  const pool = await startPool(smallSpec({ groups: [prs(kept)] }), { namespace, name: 'mixed' });
  await markCacheMount(await pool.addClient('stranger', { trust: 'Untrusted' }), 'poison', { route: 'shop' });
  const [untrustedClaim] = namesOf(await pool.claims()).filter((name) => name.includes('prs'));

  const broken = { name: 'broken', builder: { tolerations: [{ key: 'a', operator: 'Maybe' }] } };
  await pool.change({ replicas: 0, groups: [broken, { name: 'prs', replicas: 1 }] });
  expect(await awaitReason(poolKind, pool, 'InvalidSpec')).toMatch(/^group broken: spec.groups\[broken\].builder: /);
  await pool.until(({ status }) =>
    expect(status.groups).toMatchObject([
      { name: 'main', replicas: 0 },
      { name: 'prs', trust: 'Trusted', available: 'True' },
    ]),
  );

  expect(conditionOf(await pool.read(), 'Ready').status).toBe('False');
  const { spec } = await pool.pod('mixed-prs-builder-0');
  const claim = spec.volumes.find(({ persistentVolumeClaim }) => persistentVolumeClaim).persistentVolumeClaim.claimName;
  expect(claim).not.toBe(untrustedClaim);
  expect(namesOf(await pool.claims())).toEqual(expect.arrayContaining([claim, untrustedClaim]));
  await kube.delete(kinds.persistentVolumeClaim, { namespace, name: untrustedClaim });
});
