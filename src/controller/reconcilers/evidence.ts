import type { CoreV1Event, V1Pod } from '@kubernetes/client-node';
import { kinds, type KubeObject } from '../../kube/kinds.ts';
import { diagnose, type Evidence } from '../decisions/diagnosis.ts';
import { claimNameOf } from '../decisions/fleet.ts';
import type { Problem } from '../problem.ts';
import type { Pass } from './pass.ts';

/** Pods that are stuck together mostly share a cause, so a few requests tell as much as many. */
const maxInquiries = 8;

export const timeOf = (event: CoreV1Event): number =>
  new Date(event.lastTimestamp ?? event.series?.lastObservedTime ?? event.eventTime ?? 0).getTime();

/** The newest first. Events are many, and seldom needed, so they are asked for and not watched. */
export async function warningsAbout({ client }: Pass, ...objects: KubeObject[]): Promise<CoreV1Event[]> {
  const lists = objects.map(({ metadata }) =>
    client.list(kinds.event, {
      namespace: metadata?.namespace,
      fieldSelector: `type=Warning,involvedObject.uid=${metadata?.uid}`,
    }),
  );
  return (await Promise.all(lists)).flatMap(({ items }) => items).sort((a, b) => timeOf(b) - timeOf(a));
}

/** What is wrong with each pod, in their order. */
export function diagnosePods(pass: Pass, role: Evidence['role'], pods: V1Pod[]): Promise<(Problem | undefined)[]> {
  const { store, now } = pass;
  const stuck = pods.filter(({ status }) => status?.phase === 'Pending').slice(0, maxInquiries);
  return Promise.all(
    pods.map(async (pod) => {
      const name = claimNameOf(pod) ?? '';
      const claim = store.get(kinds.persistentVolumeClaim, { namespace: pod.metadata?.namespace, name });
      // A pod that has no node yet says why in its own status.
      const subjects = [pod.spec?.nodeName ? pod : [], claim?.status?.phase === 'Pending' ? claim : []].flat();
      const events = stuck.includes(pod) ? await warningsAbout(pass, ...subjects) : [];
      return diagnose({ role, pod, claim, events, now });
    }),
  );
}
