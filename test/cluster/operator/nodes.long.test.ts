/** A second node comes, is drained, and dies. It takes any pool's pods, so nothing runs beside this. */
import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount } from '../../support/build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { isReady, kubectl, uidsOf } from '../../support/cluster/api.ts';
import { scaleController } from '../../support/cluster/chart.ts';
import { drainNode, onNode, secondNode } from '../../support/cluster/node.ts';
import { evict, smallSpec, startPool, testSpec } from '../../support/cluster/pool.ts';
import { amidBuilds, giveHome, holdBuild, placementOf } from '../../support/cluster/traffic.ts';

const nodesOf = (pods) => pods.map(({ spec }) => spec.nodeName).sort();
const on = (node: string, pods) => pods.find(({ spec }) => spec.nodeName === node);
const conditionOf = ({ status }, type: string) => status.conditions.find((each) => each.type === type);

beforeAll(async () => {
  await scaleController(1);
  await secondNode.add();
  onCleanUp(secondNode.remove);
});

describe('on two nodes', () => {
  let pool, lone;
  beforeAll(async () => ([pool, lone] = await Promise.all([startPool(testSpec()), startPool(smallSpec())])));
  afterAll(() => Promise.all([pool.remove(), lone.remove()]));

  test('routers and builders spread over both', async () => {
    expect([nodesOf(await pool.routers()), nodesOf(await pool.builders())]).toEqual(Array(2).fill(['node', 'node2']));
  });

  test.each(['node2', 'node'])(
    'a drain of %s ends, and loses no build, not even in a pool of one builder and one router',
    async (node) => {
      const route = await giveHome(pool, `on-${node}`, on(node, await pool.builders()).metadata.name);
      await markCacheMount(pool, 'before', { route });
      await amidBuilds(lone, () =>
        amidBuilds(pool, async () => {
          const held = await holdBuild(pool, { route });
          await Promise.all([drainNode(node), sleep(15_000).then(held.finish)]);
          await Promise.all([pool.ready(), lone.ready()]);
        }),
      );
      expect(nodesOf([...(await pool.routers()), ...(await pool.builders())])).not.toContain(node);
      expect((await markCacheMount(pool, 'after', { route })).found).toEqual(['before']);
    },
  );
});

describe('when a node dies and its Node object stays', () => {
  let routers, builders, sleeper, lost;
  const soon = {
    tolerations: [
      { key: 'node.kubernetes.io/unreachable', operator: 'Exists', effect: 'NoExecute', tolerationSeconds: 1 },
    ],
  };
  const prefers = (node: string) => {
    const preference = { matchExpressions: [{ key: 'kubernetes.io/hostname', operator: 'In', values: [node] }] };
    return {
      affinity: { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] } },
    };
  };
  const oneRouter = { replicas: 1, ...onNode('node') };

  beforeAll(async () => {
    [routers, builders, sleeper] = await Promise.all([
      startPool(smallSpec({ builder: onNode('node'), router: { replicas: 2 } })),
      startPool(testSpec({ router: oneRouter, storage: { storageClassName: 'pinned' } })),
      startPool(smallSpec({ router: oneRouter, builder: { ...soon, ...prefers('node2') } })),
    ]);
    lost = on('node2', await builders.builders());
    expect([lost, on('node2', await routers.routers()), on('node2', await sleeper.builders())]).not.toContain(
      undefined,
    );
    await secondNode.kill();
    await builders.until(({ status }) => status.builders.some(({ state }) => state === 'Lost'));
  });

  test('the status names the node, and what a person can do', async () => {
    const pool = await builders.read();
    expect(conditionOf(pool, 'Stalled')).toMatchObject({
      reason: 'NodeLost',
      message: expect.stringMatching(/on node node2.*kubectl delete node node2.*reset=true/),
    });
    expect(conditionOf(pool, 'Available').status).toBe('True');
    await sleeper.until((it) =>
      expect(conditionOf(it, 'Available')).toMatchObject({ status: 'False', reason: 'NodeLost' }),
    );
  });

  test('its router is replaced, and holds up no drain, rollover or sleep', async () => {
    await routers.until(async () => nodesOf((await routers.routers()).filter(isReady)).join() === 'node,node');
    await routers.annotate({ 'buildkitpool.dev/rotate-ca': 'now', 'buildkitpool.dev/ca-overlap': '0s' });
    await routers.until(({ status }) => status.lastRotation === 'now' && !status.rollovers);
    await routers.ready();
    await markCacheMount(await routers.endpoint(), 'built');
    await routers.change({ autoscaling: { maxReplicas: 1, idleTimeout: '5s' } });
    await routers.until(async () => (await routers.builders()).length === 0);
    expect(conditionOf(await routers.read(), 'Degraded')).toMatchObject({
      reason: 'NodeLost',
      message: expect.stringContaining('node2'),
    });
  });

  test("its builder holds up no renewal, rollover or other node's drain, and gets no twin", async () => {
    const [before] = uidsOf([on('node', await builders.builders())]);
    await builders.change({ tls: { duration: '2000h' } });
    await builders.until(
      async () => ![before, undefined].includes(on('node', await builders.builders())?.metadata.uid),
    );
    await builders.annotate({ 'buildkitpool.dev/rotate-ca': 'now', 'buildkitpool.dev/ca-overlap': '0s' });
    await builders.until(({ status }) => status.lastRotation === 'now' && !status.rollovers);
    await builders.until(async () => {
      const healthy = on('node', await builders.builders());
      return isReady(healthy) && (await evict(builders.namespace, healthy.metadata.name, '?dryRun=All')).code === 0;
    });
    expect((await builders.pod(lost.metadata.name)).metadata.uid).toBe(lost.metadata.uid);
  });

  test('a pool that scales sleeps without it, and wakes another builder in its place', async () => {
    await sleeper.change({ autoscaling: { maxReplicas: 2, idleTimeout: '5s' } });
    await sleeper.until((it) => it.status.replicas === 0 && isReady(it));
    expect(placementOf(await markCacheMount(sleeper, 'woken')).builder).toBe('web-builder-1');
  });

  test('a reset gives up the volume that is tied to it', async () => {
    const claims = uidsOf(await builders.claims());
    await kubectl(
      'annotate',
      'pod',
      lost.metadata.name,
      '--namespace',
      builders.namespace,
      'buildkitpool.dev/reset=true',
    );
    await builders.ready();
    expect(nodesOf(await builders.builders())).toEqual(['node', 'node']);
    expect(uidsOf(await builders.claims()).filter((uid) => claims.includes(uid))).toHaveLength(1);
    expect(conditionOf(await builders.read(), 'Degraded').message).toContain('has left its volume on node node2');
  });

  test('when the node comes back, its pods end and the warnings with them', async () => {
    await secondNode.add();
    await routers.until((it) => conditionOf(it, 'Degraded') === undefined);
    await sleeper.change({ autoscaling: null, replicas: 1 });
    await sleeper.ready();
    expect(nodesOf(await sleeper.builders())).toEqual(['node2']);
  });

  test('when it dies for good, deleting the Node brings back a builder whose volume can move', async () => {
    const route = await giveHome(sleeper, 'moving', 'web-builder-0');
    await markCacheMount(sleeper, 'before', { route });
    await secondNode.remove();
    await sleeper.until(async () => nodesOf((await sleeper.builders()).filter(isReady)).join() === 'node');
    await sleeper.ready();
    expect((await markCacheMount(sleeper, 'after', { route })).found).toEqual(['before']);
  });
});
