import type { CoreV1Event, V1ContainerStatus, V1PersistentVolumeClaim, V1Pod } from '@kubernetes/client-node';
import { isEphemeral, isLeaving, isOnLostNode, isReady, msSince, nameOf, type Role } from '../../api/pod-state.ts';
import { progressing, type Problem } from '../problem.ts';
import { guardContainer } from '../resources/builder-pod.ts';
import { noteOn } from '../resources/metadata.ts';
import { isStranded, mainContainer } from './fleet.ts';
import { faultInLog, lastWords, noUserNamespace, resetCommand, type Fault } from './known-faults.ts';

export interface Evidence {
  role: Role;
  pod: V1Pod;
  claim?: V1PersistentVolumeClaim;
  /** Warnings about the pod and its claim, the newest first. */
  events: CoreV1Event[];
  now: Date;
}

type Check = (evidence: Evidence) => Fault | undefined;

/** A new pod routinely waits this long for a node or a volume. */
const patienceMs = 20_000;

/** How long a loss that has been made good stays a warning. */
export const inSightMs = 3_600_000;

const clause = (text: string | undefined): string =>
  (text ?? 'no reason was given').slice(0, 500).replace(/[.\s]+$/, '');

const allContainers = ({ status }: V1Pod): V1ContainerStatus[] => [
  ...(status?.initContainerStatuses ?? []),
  ...(status?.containerStatuses ?? []),
];

const waitingFor = (pod: V1Pod, reason: RegExp): V1ContainerStatus | undefined =>
  allContainers(pod).find(({ state }) => reason.test(state?.waiting?.reason ?? ''));

const image: Check = ({ pod, role }) => {
  const container = waitingFor(pod, /Image/);
  const source = role === 'builder' ? 'spec.builder.image' : "the chart's image";
  return (
    container && {
      reason: 'ImageUnavailable',
      cause: `the image ${container.image} cannot be pulled (${clause(container.state?.waiting?.message)})`,
      remedy: `Check ${source} and spec.${role}.imagePullSecrets.`,
    }
  );
};

const missing = (message: string | undefined): Fault => ({
  reason: 'ConfigurationMissing',
  cause: clause(message),
  remedy: "Create what is missing in the pool's namespace, or correct the field of the spec that names it.",
});

const configuration: Check = ({ pod }) => {
  const container = waitingFor(pod, /CreateContainerConfigError/);
  return container && missing(container.state?.waiting?.message);
};

const userNamespace: Check = ({ pod, events }) => {
  const guard = allContainers(pod).find(({ name }) => name === guardContainer);
  if ((guard?.state?.terminated ?? guard?.lastState?.terminated)?.exitCode === 1) return noUserNamespace;
  if (pod.spec?.hostUsers !== false || pod.status?.phase !== 'Pending') return undefined;
  const refusal = [
    ...allContainers(pod).flatMap(({ state, lastState }) => [state?.waiting?.message, lastState?.terminated?.message]),
    ...events.map(({ message }) => message),
  ].find((message) =>
    /user ?namespace|userns|hostUsers|id-?map/i.test(message?.replace(/cache-(untrusted-)?userns/g, '') ?? ''),
  );
  return refusal ? { ...noUserNamespace, cause: `${noUserNamespace.cause} (${clause(refusal)})` } : undefined;
};

const outOfMemory = (role: Evidence['role']): Fault => ({
  reason: 'OutOfMemory',
  cause: 'it was killed for lack of memory',
  remedy: `Raise the memory in spec.${role}.resources${role === 'builder' ? ', or lower spec.buildkitd.maxParallelism' : ''}.`,
});

const crash: Check = ({ pod, role, now }) => {
  const { state, lastState, restartCount = 0 } = mainContainer(pod) ?? {};
  const exit = state?.terminated ?? lastState?.terminated;
  // One that has stayed up since is loading its cache.
  if (!exit || msSince(state?.running?.startedAt, now) > patienceMs) return undefined;
  if (exit.reason === 'OOMKilled') return outOfMemory(role);
  const known = role === 'builder' ? faultInLog(exit.message ?? '', nameOf(pod), isEphemeral(pod)) : undefined;
  if (known || restartCount < 2) return known;
  return {
    reason: 'CannotStart',
    cause: `it exits with code ${exit.exitCode} (${lastWords(exit.message ?? '')})`,
    remedy: `Read its log: kubectl logs --previous ${nameOf(pod)}`,
  };
};

const scheduling: Check = ({ pod, role, claim, events }) => {
  const refusal = pod.status?.conditions?.find(({ type, status }) => type === 'PodScheduled' && status === 'False');
  const provisioning = events.find(({ involvedObject }) => involvedObject.kind === 'PersistentVolumeClaim');
  if (
    claim?.status?.phase === 'Pending' &&
    (provisioning || /unbound|persistent volumes/.test(refusal?.message ?? ''))
  ) {
    return {
      reason: 'VolumeUnavailable',
      cause: `its claim ${claim.metadata?.name} has no volume (${clause((provisioning ?? refusal)?.message)})`,
      remedy: `Check spec.storage.storageClassName and its provisioner. After changing the class: ${resetCommand(nameOf(pod))}`,
    };
  }
  if (!refusal) return undefined;
  if (isStranded(pod)) {
    const node = noteOn(claim, 'volume.kubernetes.io/selected-node');
    return {
      reason: 'VolumeUnavailable',
      cause: `no node can take it where its volume is${node ? `, which was made for node ${node}` : ''} (${clause(refusal.message)})`,
      remedy: `Bring that node back, add one in the volume's zone, or give up that cache: ${resetCommand(nameOf(pod))}`,
    };
  }
  const lacksDisk = isEphemeral(pod) && /Insufficient ephemeral-storage/.test(refusal.message ?? '');
  return {
    reason: 'Unschedulable',
    cause: `no node can take it (${clause(refusal.message)})`,
    remedy: lacksDisk
      ? 'Add a node with that much room on its own disk, or lower spec.storage.size.'
      : `Add a node, or change the resources, nodeSelector, affinity or tolerations in spec.${role}.`,
  };
};

const kubelet: Check = ({ pod, events }) => {
  const remedy = `See: kubectl describe pod ${nameOf(pod)}`;
  const refusal = waitingFor(pod, /ContainerError/)?.state?.waiting?.message ?? pod.status?.message;
  if (refusal) return { reason: 'CannotStart', cause: clause(refusal), remedy };
  const event = events.find(({ reason }) => /^Failed(Mount|AttachVolume|CreatePodSandBox)$/.test(reason ?? ''));
  if (!event || pod.status?.phase !== 'Pending') return undefined;
  if (/(secret|configmap) ".*" not found|non-existent secret key/.test(event.message ?? ''))
    return missing(event.message);
  const reason = event.reason === 'FailedCreatePodSandBox' ? 'CannotStart' : 'VolumeUnavailable';
  return { reason, cause: clause(event.message), remedy };
};

/** A router that has read its pool is ready within a minute, even if no builder answers. */
const noApi: Check = ({ pod, role, now }) => {
  if (role !== 'router' || msSince(mainContainer(pod)?.state?.running?.startedAt, now) < 60_000) return undefined;
  if (mainContainer(pod)?.ready) return undefined;
  return {
    reason: 'ApiUnreachable',
    cause: 'it runs but is not ready, as when it cannot reach the Kubernetes API',
    remedy: `Let the routers' traffic out to the API server. Its log has the error: kubectl logs ${nameOf(pod)}`,
  };
};

const certain = [image, configuration, userNamespace, crash, noApi];
const oftenPassing = [scheduling, kubelet];

export function nodeLost(role: Role, pod: V1Pod): Problem {
  const node = pod.spec?.nodeName;
  if (isEphemeral(pod)) return progressing(`replacing builder ${nameOf(pod)}, whose node ${node} does not answer`);
  const remedy =
    role === 'builder'
      ? `Its daemon may still run, so no other is started on its volume. Bring the node back. If it is off for good: kubectl delete node ${node}. If the volume is tied to that node or its zone, give up that cache: ${resetCommand(nameOf(pod))}`
      : `Another router takes its place. Bring the node back, or if it is off for good: kubectl delete node ${node}`;
  return { reason: 'NodeLost', message: `${role} ${nameOf(pod)} is on node ${node}, which does not answer. ${remedy}` };
}

export const nodeGivenUp = (pod: V1Pod): Problem => ({
  reason: 'NodeLost',
  message: `builder ${nameOf(pod)} has left its ${isEphemeral(pod) ? 'cache' : 'volume'} on node ${pod.spec?.nodeName}, which does not answer, and starts cold on a new one. If that node is off for good: kubectl delete node ${pod.spec?.nodeName}`,
});

/** Why a pod is not ready, as far as that is known. */
export function diagnose(evidence: Evidence): Problem | undefined {
  const { pod, role, now } = evidence;
  if (isOnLostNode(pod, now)) return nodeLost(role, pod);
  if (isReady(pod) || isLeaving(pod)) return undefined;
  const firstOf = (checks: Check[]): Fault | undefined => checks.map((check) => check(evidence)).find(Boolean);
  const sure = firstOf(certain);
  const fault = sure ?? firstOf(oftenPassing);
  if (!fault) return undefined;
  if (!sure && msSince(pod.metadata?.creationTimestamp, now) < patienceMs) {
    return progressing(`waiting for ${role} ${nameOf(pod)}: ${fault.cause}`);
  }
  return { reason: fault.reason, message: `${role} ${nameOf(pod)} cannot start: ${fault.cause}. ${fault.remedy}` };
}

/** A pod is soon ready again after a kill, but its builds have failed: so the kill stays in sight. */
export function recentKill({ pod, role, now }: Omit<Evidence, 'events'>): Problem | undefined {
  const exit = mainContainer(pod)?.lastState?.terminated;
  if (exit?.reason !== 'OOMKilled' || msSince(exit.finishedAt, now) > inSightMs) return undefined;
  const { reason, cause, remedy } = outOfMemory(role);
  return {
    reason,
    message: `${role} ${nameOf(pod)} lost its builds at ${String(exit.finishedAt)}: ${cause}. ${remedy}`,
  };
}

export const podRejected = (role: Evidence['role'], message: string | undefined): Problem => ({
  reason: 'PodRejected',
  message: `Kubernetes refuses a ${role}'s pod: ${clause(message)}. ${
    /PodSecurity/.test(message ?? '')
      ? 'Builders need the namespace label pod-security.kubernetes.io/enforce=privileged, in every security mode.'
      : `Change the namespace's quota or policy, or spec.${role}.`
  }`,
});
