/** Builders that run, and then go wrong. */
import { writeFileSync } from 'node:fs';
import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount, tryBuild } from '../../support/build.ts';
import { kube, poolKind, uidsOf, unique } from '../../support/cluster/api.ts';
import { behindFirewall, signalProgram, volumePath } from '../../support/cluster/node.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { awaitReason, eventsOf, startController } from './harness.ts';

const namespace = unique('faults');
const start = (name: string, spec: object) => startPool(smallSpec(spec), { namespace, name });

beforeAll(() => startController([namespace]));

test.concurrent('a rollout stops at a builder that routers cannot reach, and goes on when they can', async () => {
  const pool = await start('walled', { replicas: 2 });
  const [[router], [, spared]] = [await pool.routers(), await pool.builders()];

  await behindFirewall(router, spared, async () => {
    await pool.change({ buildkitd: { maxParallelism: 4 } });
    expect(await awaitReason(poolKind, pool, 'BuilderUnreachable')).toContain('cannot reach builder walled-builder-0');
    expect(placementOf(await markCacheMount(pool, 'served')).builder).toBe('walled-builder-1');
    expect((await pool.read()).status.builders).toMatchObject([{ state: 'Failed' }, { state: 'Ready' }]);
  });

  await pool.ready();
  expect(uidsOf(await pool.builders())).not.toContain(spared.metadata.uid);
});

test.concurrent('a corrupt database is named, the other builder serves, and a reset cures it', async () => {
  const pool = await start('corrupt', { replicas: 2 });
  const [[pod], claims] = [await pool.builders(), await pool.claims()];
  signalProgram(pod, 'buildkitd', 'SIGSTOP');
  writeFileSync(`${volumePath(claims[0])}/runc-overlayfs/containerdmeta.db`, Buffer.alloc(65_536, 'corrupt'));
  signalProgram(pod, 'buildkitd', 'SIGKILL');

  const message = await awaitReason(poolKind, pool, 'CacheCorrupt');
  expect(message).toContain('kubectl annotate pod corrupt-builder-0 buildkitpool.dev/reset=true');
  expect(placementOf(await markCacheMount(pool, 'served')).builder).toBe('corrupt-builder-1');

  await kube.patch(kinds.pod, pod.metadata, { metadata: { annotations: { 'buildkitpool.dev/reset': 'true' } } });
  await pool.ready();
  const [fresh, kept] = uidsOf(await pool.claims());
  expect(fresh).not.toBe(claims[0].metadata.uid);
  expect(kept).toBe(claims[1].metadata.uid);
});

test.concurrent('a daemon that is killed for lack of memory shows in status and events', async () => {
  const pool = await start('hungry', { builder: { resources: { limits: { memory: '200Mi' } } } });
  // Files in memory belong to no process, so the kernel picks the largest one: the daemon.
  const Dockerfile = 'FROM busybox\nRUN --mount=type=tmpfs,target=/memory head -c 400000000 /dev/zero >/memory/file';
  const { code, output } = await tryBuild(pool, { context: { Dockerfile } });
  expect(output).toContain('hungry-builder-0 went away');
  expect(code).not.toBe(0);
  expect(await awaitReason(poolKind, pool, 'OutOfMemory', 'Degraded')).toContain('spec.builder.resources');
  await eventually(async () => expect((await eventsOf(pool)).map(({ reason }) => reason)).toContain('OutOfMemory'));
});

test.concurrent('the native snapshotter is named and warned of, and disk use is shown', async () => {
  const pool = await start('native', { buildkitd: { extraConfig: '[worker.oci]\nsnapshotter = "native"' } });
  expect(await awaitReason(poolKind, pool, 'NativeSnapshotter', 'Degraded')).toContain('native-builder-0');
  const Dockerfile = 'FROM busybox\nRUN --mount=type=cache,target=/cache head -c 3145728 /dev/urandom >/cache/file';
  expect((await tryBuild(pool, { context: { Dockerfile } })).code).toBe(0);
  // A new pod is measured at once, and a running one only once a minute.
  await pool.deletePod('native-builder-0');
  const row = { state: 'Ready', snapshotter: 'native', cacheMountsUsed: '3Mi', diskUsed: expect.stringMatching(/Mi$/) };
  await pool.until(({ status }) => expect(status.builders).toMatchObject([row]));
});
