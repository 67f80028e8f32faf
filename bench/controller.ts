/** How the chart's controller copes with many pools. Their pods are left unscheduled, or the node would set the pace. */
import { setTimeout as sleep } from 'node:timers/promises';
import { kinds } from '../src/kube/kinds.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { ensureNamespace, kube, kubectl, poolKind } from '../test/support/cluster/api.ts';
import { installChart, release } from '../test/support/cluster/chart.ts';
import { eventually } from '../test/support/eventually.ts';
import { figure, publish, table } from './report.ts';

const restSeconds = 60;
const slowly = { timeoutMs: 900_000, intervalMs: 500 };
const nowhere = { nodeSelector: { 'buildkitpool.dev/benchmark': 'no-node' }, resources: {} };
const spec = { replicas: 1, builder: nowhere, router: { replicas: 1, ...nowhere } };

const poolsIn = async (namespace: string) => (await kube.list(poolKind, { namespace })).items;
const sumOf = (metrics: string, series: RegExp) =>
  metrics.split('\n').reduce((sum, line) => sum + (series.test(line) ? Number(line.split(' ').at(-1)) : 0), 0);

/** The API server's own count, of the kinds that only the controller writes here, and of every apply. */
const writes = async () =>
  sumOf(
    await kubectl('get', '--raw', '/metrics'),
    /^apiserver_request_total{(?=.*verb="APPLY")(?!.*group="flowcontrol)|^apiserver_request_total{.*resource="(buildkit\w+|secrets)".*verb="(POST|PUT|PATCH|DELETE)"/,
  );

async function usage() {
  const [{ status }] = (await kube.list(kinds.pod, { namespace: release.namespace })).items;
  if (status.containerStatuses[0].restartCount > 0)
    throw new Error(`the controller restarted: ${JSON.stringify(status.containerStatuses[0].lastState)}`);
  const metrics = await (await fetch(`http://${status.podIP}:8080/metrics`)).text();
  return {
    cpuSeconds: sumOf(metrics, /^process_cpu_seconds_total /),
    residentMiB: sumOf(metrics, /^process_resident_memory_bytes /) / 2 ** 20,
  };
}

async function measure(namespace: string, count: number) {
  await ensureNamespace(namespace);
  const [began, idle] = [performance.now(), await usage()];
  const secondsUntilEach = async (holds: (status) => unknown) => {
    await eventually(async () => (await poolsIn(namespace)).every(({ status }) => holds(status)), slowly);
    return (performance.now() - began) / 1000;
  };
  for (let index = 0; index < count; index++)
    await kube.create(poolKind, { metadata: { namespace, name: `pool-${index}` }, spec });
  // The StatefulSet is a pool's last object, and this field says that it was written.
  const written = await secondsUntilEach((status) => status.volumeSize);
  const settled = await secondsUntilEach((status) => status.builders?.length);
  const work = (await usage()).cpuSeconds - idle.cpuSeconds;

  // At rest once each has found out that its pods will get no node, and has nothing more to say.
  await secondsUntilEach((status) => status.builders[0].state === 'Failed');
  await sleep(30_000);
  const [writesBefore, before] = [await writes(), await usage()];
  await sleep(restSeconds * 1000);
  const [writesAfter, after] = [await writes(), await usage()];

  const cpuShare = (100 * (after.cpuSeconds - before.cpuSeconds)) / restSeconds;
  return [
    count,
    ...[written, settled, work].map(figure),
    writesAfter - writesBefore,
    figure(cpuShare),
    figure(after.residentMiB),
  ].map(String);
}

async function remove(namespace: string) {
  await kubectl('delete', 'buildkitpools', '--all', '--wait=false', '--namespace', namespace);
  await eventually(async () => (await kube.list(kinds.secret, { namespace })).items.length === 0, slowly);
}

await installChart();
const rows = [await measure('few', 10)];
await remove('few');
rows.push(await measure('many', 100));
await cleanUp();
const heads = [
  'Pools',
  'Every object is written, s',
  'Every status lists its builder, s',
  "The controller's CPU until then, s",
  `Writes in ${restSeconds} s at rest`,
  'CPU at rest, % of a core',
  'Memory, MiB',
];
await publish('controller', table([heads, ...rows]));
