import type { V1Pod } from '@kubernetes/client-node';
import { isLeaving } from '../../api/pod-state.ts';
import type { Pool } from '../../api/pool.ts';
import { kinds } from '../../kube/kinds.ts';
import { noteOn } from '../resources/metadata.ts';
import type { Builders } from './builders.ts';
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
export async function markBusyPods(pass: Pass, { spec }: Pool, builders: Builders, routers: Routers): Promise<void> {
  const loads = [
    ...builders.members.map(({ pod, builder }) => ({ pod, builds: builder.builds, own: spec.builder.podAnnotations })),
    ...routers.all.map(({ pod, report }) => ({
      pod,
      builds: report && report.demand.running + report.demand.waiting,
      own: spec.router.podAnnotations,
    })),
  ];
  const now = pass.now.getTime();
  const recent = [...pass.memory.busyAt].filter(([, at]) => now - at < lingerMs);
  const busy = loads.filter(({ builds }) => builds).map(({ pod }) => [uidOf(pod), now] as const);
  pass.memory.busyAt = new Map([...recent, ...busy]);

  for (const { pod, builds, own = {} } of loads) {
    if (builds === undefined || isLeaving(pod)) continue;
    const isBusy = pass.memory.busyAt.has(uidOf(pod));
    const changes = Object.entries(leaveAlone)
      .filter(([key, value]) => !(key in own) && (noteOn(pod, key) === value) !== isBusy)
      .map(([key, value]) => [key, isBusy ? value : null] as const);
    if (changes.length > 0) await pass.writer.annotate(kinds.pod, pod, Object.fromEntries(changes));
  }
}

const uidOf = (pod: V1Pod): string => pod.metadata?.uid ?? '';
