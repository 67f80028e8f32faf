import type { V1Pod } from '@kubernetes/client-node';
import { isLeaving, uidOf } from '../../api/pod-state.ts';
import type { RouterReport } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import type { Member } from './members.ts';
import type { Pass } from './pass.ts';
import type { Routers } from './routers.ts';

/** Both end a drain at a deadline of their own, which a long build misses. */
const leaveAlone = {
  'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false',
  'karpenter.sh/do-not-disrupt': 'true',
};

/** Or a stream of short builds would be a stream of writes. */
const lingerMs = 15_000;

/** Tells node autoscalers which pods hold builds. Where that is not known, what they were last told stands. */
export async function markBusyPods(pass: Pass, builders: Member[], routers: Routers): Promise<void> {
  const loads = [
    ...builders.map(({ pod, builder }) => ({ pod, builds: builder.builds })),
    ...routers.all.map(({ pod, report }) => ({ pod, builds: report && buildsAt(report) })),
  ];
  const now = pass.now.getTime();
  const recent = [...pass.memory.busyAt].filter(([, at]) => now - at < lingerMs);
  const busy = loads.filter(({ builds }) => builds).map(({ pod }) => [uidOf(pod), now] as const);
  pass.memory.busyAt = new Map([...recent, ...busy]);

  for (const { pod, builds } of loads) {
    if (builds === undefined || isLeaving(pod)) continue;
    const changes = changesFor(pod, pass.memory.busyAt.has(uidOf(pod)));
    if (changes) await pass.writer.annotate(kinds.pod, pod, changes);
  }
}

const buildsAt = ({ demand, groupDemand = {} }: RouterReport): number =>
  [demand, ...Object.values(groupDemand)].reduce((sum, { running, waiting }) => sum + running + waiting, 0);

/** A key that the spec or admission has set is not ours to take away, so the pod notes which ones are. */
function changesFor(pod: V1Pod, isBusy: boolean): Record<string, string | null> | undefined {
  const ours = noteOn(pod, notes.busy)?.split(' ');
  if (isBusy === (ours !== undefined)) return undefined;
  const entries = Object.entries(leaveAlone).filter(([key]) => ours?.includes(key) ?? noteOn(pod, key) === undefined);
  const all: [string, string][] = [...entries, [notes.busy, entries.map(([key]) => key).join(' ')]];
  return Object.fromEntries(all.map(([key, value]) => [key, isBusy ? value : null]));
}
