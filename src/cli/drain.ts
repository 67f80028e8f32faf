import type { V1Pod } from '@kubernetes/client-node';
import { durationMs } from '../api/duration.ts';
import { unlessMain } from '../api/group.ts';
import { requests } from '../api/names.ts';
import { groupOf } from '../api/pod-state.ts';
import type { StoredPool } from '../api/pool.ts';
import { settingOf } from '../api/pool-groups.ts';
import type { BuilderRow } from '../api/pool-status.ts';
import { kinds, refOf } from '../kube/kinds.ts';
import {
  annotate,
  findBuilder,
  findPool,
  flagsToReach,
  openCluster,
  type Cluster,
  type ClusterFlags,
} from './cluster.ts';
import { print, remark } from './output.ts';
import { timeoutMsOf, waitOut } from './progress.ts';

export interface WaitFlags {
  wait: boolean;
  timeout?: string;
}

/** By default, as long as the builder's drain may take, and the start of a pod. */
export function patienceOf({ timeout }: WaitFlags, { spec }: StoredPool, pod: V1Pod): number {
  const drainTimeout = settingOf(spec, groupOf(pod).name, ({ builder }) => builder?.drainTimeout) ?? '1h';
  return timeout ? timeoutMsOf(timeout) : durationMs(drainTimeout) + 300_000;
}

export async function rowOf(cluster: Cluster, pool: StoredPool, builder: string): Promise<BuilderRow | undefined> {
  return (await findPool(cluster, pool.metadata.name)).status?.builders?.find(({ name }) => name === builder);
}

export function describeDrain(name: string, row: BuilderRow | undefined): string {
  if (row?.state !== 'Draining') return `waiting for the controller to drain ${name}`;
  if (row.builds === 0) return `waiting for the cache exports and hand-overs of ${name}`;
  return `waiting for ${row.builds === undefined ? 'a router that does not answer' : `the builds on ${name} (${row.builds})`}`;
}

export async function drain(name: string, flags: ClusterFlags & WaitFlags & { undo?: boolean }): Promise<void> {
  const cluster = await openCluster(flags);
  const { pod, pool } = await findBuilder(cluster, name);
  const timeoutMs = patienceOf(flags, pool, pod);
  const group = unlessMain(groupOf(pod).name);
  const isLast = !pool.status?.builders?.some(
    (row) => row.name !== name && row.group === group && row.state === 'Ready',
  );
  await annotate(cluster, pod, requests.drain, flags.undo ? null : 'true');
  if (isLast && !flags.undo)
    remark(
      `No other builder of ${group ? `the group ${group}` : pool.metadata.name} is ready, so new builds will wait.`,
    );
  if (!flags.wait) return print(`${name}: ${flags.undo ? 'return' : 'drain'} requested`);

  await waitOut(timeoutMs, async () => {
    const row = await rowOf(cluster, pool, name);
    const isOut = row?.state === 'Draining' || row?.state === 'Drained';
    if (flags.undo) return isOut ? `waiting for the controller to return ${name}` : undefined;
    const current = await cluster.client.get(kinds.pod, refOf(pod));
    if (current?.metadata?.uid !== pod.metadata?.uid)
      throw new Error(`${name} was replaced meanwhile, which ended the drain`);
    return row?.state === 'Drained' || row?.state === 'Failed' ? undefined : describeDrain(name, row);
  });
  print(
    flags.undo
      ? `${name} is back in service`
      : `${name} is drained. To put it back: bkpool drain --undo ${name} ${flagsToReach(cluster, flags)}`,
  );
}
