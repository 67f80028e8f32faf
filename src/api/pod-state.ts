/** What the controller and routers read from a pod's status. */
import type { V1ObjectMeta, V1Pod, V1PodCondition } from '@kubernetes/client-node';
import { mainGroup, type GroupIdentity } from './group.ts';
import { names, prefixOf } from './names.ts';
import { groupLabel, trustLabel } from './router-contract.ts';

export type Role = 'builder' | 'router';

/** Longer than a living kubelet takes to end a pod that holds nothing. */
const lateMs = 30_000;

/** The group of one of a pool's objects. Any that names none counts as the main group's. */
export function groupOf({ metadata }: { metadata?: V1ObjectMeta }): GroupIdentity {
  const { [groupLabel]: name = mainGroup, [trustLabel]: trust } = metadata?.labels ?? {};
  return { name, trust: trust === 'Untrusted' ? trust : 'Trusted' };
}

const suffixes: Record<Role, RegExp> = { builder: /^-\d+$/, router: /^-[a-z\d-]+$/ };

/** By name, since labels get copied: to a backup's pod, say. */
export function isPodOf(pool: string, role: Role, pod: V1Pod): boolean {
  const [name, group] = [nameOf(pod), groupOf(pod).name];
  const start = names[role](prefixOf(pool, group));
  return name.startsWith(start) && suffixes[role].test(name.slice(start.length));
}

/** An evicted pod lingers as an object, but will never run again. */
export const hasEnded = ({ status }: V1Pod): boolean => status?.phase === 'Failed' || status?.phase === 'Succeeded';

export const nameOf = (pod: V1Pod): string => pod.metadata?.name ?? '';

export const uidOf = (pod: V1Pod): string => pod.metadata?.uid ?? '';

export const conditionOf = (pod: V1Pod, type: string): V1PodCondition | undefined =>
  pod.status?.conditions?.find((condition) => condition.type === type);

export const isReady = (pod: V1Pod): boolean => conditionOf(pod, 'Ready')?.status === 'True';

export const isLeaving = (pod: V1Pod): boolean => pod.metadata?.deletionTimestamp !== undefined;

/** The name of the emptyDir in which a builder without a claim keeps its state. */
export const ephemeralVolume = 'cache-ephemeral';

/** By the pod and not by the spec, since a group has both kinds while its `storage.type` changes. */
export const isEphemeral = (pod: V1Pod): boolean =>
  pod.spec?.volumes?.some(({ name, emptyDir }) => name === ephemeralVolume && emptyDir) ?? false;

export const msSince = (time: Date | string | undefined, now: Date): number =>
  now.getTime() - new Date(time ?? now).getTime();

/**
 * Whether a pod's kubelet has stopped reporting, so that the rest of its status is history. The pod alone tells, since a
 * controller that is limited to some namespaces may not read Nodes.
 */
export function isOnLostNode(pod: V1Pod, now: Date): boolean {
  if (!pod.spec?.nodeName || isReady(pod) || hasEnded(pod)) return false;
  // A kubelet calls a pod unready for its containers or for a readiness gate. The node controller does it for neither.
  const isOverruled =
    conditionOf(pod, 'ContainersReady')?.status === 'True' &&
    conditionOf(pod, 'Ready')?.reason !== 'ReadinessGatesNotReady';
  // One that was unready already shows nothing until it is told to go, and stays.
  const eviction = conditionOf(pod, 'DisruptionTarget');
  const outstaysEviction =
    eviction?.reason === 'DeletionByTaintManager' && msSince(eviction.lastTransitionTime, now) > lateMs;
  return isOverruled || outstaysEviction || msSince(pod.metadata?.deletionTimestamp, now) > lateMs;
}
