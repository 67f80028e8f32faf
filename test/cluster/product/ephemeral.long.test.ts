import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ports } from '../../../src/api/router-contract.ts';
import { buildFiles, markCacheMount } from '../../support/build.ts';
import { isReady, kubectl, uidsOf } from '../../support/cluster/api.ts';
import { evict, smallSpec, startPool, testSpec } from '../../support/cluster/pool.ts';
import { amidBuilds, giveHome, holdBuild, placementOf } from '../../support/cluster/traffic.ts';
import { commandFor } from '../cli/bkpool.ts';
import { disksOf, ephemeral, messagesOf } from './ephemeral.ts';
import { isDraining, outstay } from './planned-changes.ts';

const oneRouter = { replicas: 1 };

describe('a change of type', () => {
  const claims = ['cache-rootless-web-builder-0', 'cache-rootless-web-builder-1'];
  let pool, route;
  beforeAll(async () => {
    pool = await startPool(testSpec({ storage: { size: '2Gi' }, router: oneRouter }));
    route = await giveHome(pool, 'shop', 'web-builder-0');
  });
  afterAll(() => pool.remove());

  const changeUnderBuild = (storage) =>
    amidBuilds(pool, async () => {
      const before = uidsOf(await pool.builders());
      const held = await holdBuild(pool, { route });
      await pool.change({ storage });
      await pool.until(isDraining(held.builder));
      await outstay();
      expect(uidsOf((await pool.builders()).filter(isReady))).toEqual(before);
      await held.finish();

      let fewest = Infinity;
      await pool.until(async () => {
        const serving = uidsOf((await pool.builders()).filter(isReady));
        fewest = Math.min(fewest, serving.length);
        return serving.length === 2 && !serving.some((uid) => before.includes(uid));
      });
      expect(fewest).toBe(1);
      await pool.ready();
    });

  test('to Ephemeral replaces builders one at a time, fails no build, and keeps the claims', async () => {
    await markCacheMount(pool, 'on-the-volume', { route });
    const before = uidsOf(await pool.claims());
    await expect(pool.change({ storage: { size: '1Gi' } })).rejects.toThrow('cannot shrink');
    await changeUnderBuild(ephemeral);
    expect(await disksOf(pool)).toEqual(['emptyDir', 'emptyDir']);
    expect(uidsOf((await pool.claims()).filter(({ metadata }) => !metadata.deletionTimestamp))).toEqual(before);
    expect((await markCacheMount(pool, 'on-the-node', { route })).found).toEqual([]);
  });

  test('back to Volume does too, and finds the old caches', async () => {
    await changeUnderBuild({ type: 'Volume', size: '2Gi' });
    expect(await disksOf(pool)).toEqual(claims);
    expect((await markCacheMount(pool, 'back', { route })).found).toEqual(['on-the-volume']);
  });
});

describe('an ephemeral builder', () => {
  const name = 'web-builder-0';
  let pool, bkpool;
  beforeAll(async () => {
    pool = await startPool(smallSpec({ storage: ephemeral }));
    bkpool = commandFor(pool.namespace);
  });
  afterAll(() => pool.remove());
  const uid = async () => (await pool.pod(name))?.metadata.uid;

  test('is reset after its build, and starts empty', async () => {
    await markCacheMount(pool, 'before', { route: 'shop' });
    const held = await holdBuild(pool);
    const resetting = bkpool.text('reset', name, '--yes');
    await pool.until(isDraining(name));
    await held.finish();
    expect(await resetting).toContain('on an empty volume');
    expect((await markCacheMount(pool, 'after', { route: 'shop' })).found).toEqual([]);
    expect(await pool.claims()).toEqual([]);
  });

  test('stays ready through an eviction, and through the gaps between connections to it', async () => {
    await pool.ready();
    const pod = await pool.pod(name);
    await pool.until(async () => (await evict(pool.namespace, name)).code === 0);
    // Longer than a readiness probe's period, with gaps that would end a builder that has a volume.
    for (let round = 0; round < 3; round++) {
      await sleep(6000);
      const socket = connect(ports.buildkit, pod.status.podIP);
      await once(socket, 'connect');
      await sleep(2500);
      socket.destroy();
    }
    const { conditions } = (await pool.pod(name)).status;
    expect([await uid(), conditions.find(({ type }) => type === 'Ready').status]).toEqual([pod.metadata.uid, 'True']);
    await pool.until(async () => ![pod.metadata.uid, undefined].includes(await uid()));
    await pool.ready();
  });

  test('is replaced when its pod is deleted by force', async () => {
    const before = await uid();
    await kubectl('delete', 'pod', name, '--force', '--namespace', pool.namespace);
    await pool.until(async () => ![before, undefined].includes(await uid()), 20_000);
    await pool.routersSee(name, 'up');
    await markCacheMount(pool, 'replaced');
  });

  test('may shrink, and is not evicted for writing more than its size', async () => {
    await pool.change({ storage: { size: '20Mi' } });
    await pool.ready();
    const before = await uid();
    const held = await holdBuild(pool, { meanwhile: 'head -c 100000000 /dev/zero >/large' });
    // The kubelet measures volumes every minute or two, and enforces limits every ten seconds.
    await sleep(140_000);
    await held.finish();
    expect([await uid(), (await pool.read()).status.volumeSize]).toEqual([before, '20Mi']);
  });

  test.each(['UserNamespace', 'Privileged', 'Rootless'])('builds in the mode %s, with overlayfs', async (security) => {
    await pool.change({ storage: ephemeral, builder: { security } });
    await pool.ready();
    const Dockerfile = `FROM busybox AS step
RUN mkdir /made && stat -c '%u:%g %a' /made >/found && grep -o ' / overlay ' /proc/mounts >>/found
FROM scratch
COPY --from=step /found /`;
    // The emptyDir is open to all and, for a rootless builder, setgid. Neither may show in an image.
    expect((await buildFiles(pool, { context: { Dockerfile } })).files.found).toBe('0:0 755\n / overlay \n');
  });

  test('is drained before it sleeps, and shows no disk while it does', async () => {
    await pool.until(async () => (await bkpool.data('status')).builders[0].diskUsed !== undefined);
    await pool.change({ autoscaling: { maxReplicas: 1, idleTimeout: '5s' } });
    await pool.until(({ status }) => status.replicas === 0);
    expect(await messagesOf(pool)).toContain(`draining builder ${name} to scale in`);
    const [row] = (await bkpool.data('status')).builders;
    expect([row.state, row.diskUsed]).toEqual(['Asleep', undefined]);
    await markCacheMount(pool, 'woken');
  });
});

test('an ephemeral builder that sleeps hands its cache mounts to one that stays', async () => {
  const pool = await startPool(testSpec({ storage: ephemeral, router: oneRouter }));
  const route = await giveHome(pool, 'shop', 'web-builder-1');
  await markCacheMount(pool, 'before', { route });
  await pool.change({ autoscaling: { minReplicas: 1, maxReplicas: 2, idleTimeout: '5s' } });
  await pool.until(async () => (await pool.builders()).length === 1);
  const after = await markCacheMount(pool, 'after', { route });
  expect([placementOf(after).builder, after.found]).toEqual(['web-builder-0', ['before']]);
  await pool.remove();
});

test('a group may be ephemeral alone, and is drained when it is removed', async () => {
  const groups = [{ name: 'prs', trust: 'Untrusted', storage: ephemeral }];
  const pool = await startPool(smallSpec({ groups }));
  expect(await disksOf(pool)).toEqual(['cache-rootless-web-builder-0', 'emptyDir']);
  const held = await holdBuild(await pool.addClient('forks', { trust: 'Untrusted' }));
  await pool.change({ groups: null });
  await pool.until(isDraining('web-prs-builder-0'));
  await outstay();
  expect(isReady(await pool.pod('web-prs-builder-0'))).toBe(true);
  await held.finish();
  await pool.until(async () => (await messagesOf(pool)).includes('removed group prs'));
});
