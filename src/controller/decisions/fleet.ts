/** Builders and routers as the decisions see them, read from their pods. */
import type { V1ContainerStatus, V1Pod, V1PodTemplateSpec } from '@kubernetes/client-node';
import { troubleOf } from '../../api/builder-troubles.ts';
import { ordinalOf, requests } from '../../api/names.ts';
import { conditionOf, hasEnded, isEphemeral, isLeaving, isOnLostNode, isReady, msSince } from '../../api/pod-state.ts';
import { drainAnnotation, type RouterReport } from '../../api/router-contract.ts';
import type { Problem } from '../problem.ts';
import { daemonContainer } from '../resources/builder-pod.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import { routerContainer } from '../resources/router-deployment.ts';

export interface Router {
  pod: V1Pod;
  /** Absent when it did not answer, or is not running. */
  report?: RouterReport;
  /** It is ready, and has neither answered nor failed to yet. */
  slow?: boolean;
  /** It is ready, and why it did not answer. */
  failure?: string;
}

export interface Builder {
  name: string;
  ordinal: number;
  /** Whether its daemon has a process, and so may hold builds. */
  running: boolean;
  ready: boolean;
  /** Its certificate has. Its probe needs none, so it looks ready though no router can reach it. */
  expired: boolean;
  /** It is not draining, but a router says that it cannot send it builds, or not yet. */
  unreached: boolean;
  terminating: boolean;
  /** A person has to act before it can work. */
  failed: boolean;
  /** Its node does not answer. */
  lost: boolean;
  /** Its disk goes with its pod. */
  ephemeral: boolean;
  /** It has no volume to keep from a successor, and its pod, which serves nobody, may never go by itself. */
  abandoned: boolean;
  stranded: boolean;
  longDown: boolean;
  /** Whether it was started from the present spec, and with the present certificates. */
  hasSpec: boolean;
  hasCertificates: boolean;
  /** Whether it has the claim that its set would give it, if that gives any. */
  hasVolume: boolean;
  request?: 'drain' | 'reset';
  drainingSince?: Date;
  /** Absent while a router that may hold some does not answer. */
  builds?: number;
  /** Every router has said that it has nothing here, and will start nothing. */
  drained: boolean;
}

/** Ours, as opposed to a sidecar that somebody injected. */
export const mainContainer = (pod: V1Pod): V1ContainerStatus | undefined =>
  pod.status?.containerStatuses?.find(({ name }) => name === daemonContainer || name === routerContainer);

export const isRunning = (pod: V1Pod): boolean => mainContainer(pod)?.state?.running !== undefined;

export const claimNameOf = (pod: V1Pod): string | undefined =>
  pod.spec?.volumes?.find(({ name }) => name.startsWith('cache-'))?.persistentVolumeClaim?.claimName;

/** Its volume is tied to a node or a zone in which no node takes it. */
export const isStranded = (pod: V1Pod): boolean =>
  /volume('s)? node affinity|volume zone|\[VolumeBinding]/i.test(conditionOf(pod, 'PodScheduled')?.message ?? '');

/** Ordinary waits for a node or a volume are over by then. */
const longDownMs = 300_000;

/** A node that only stumbled has its pods ready again by then, and a kubelet that lives has removed one that ended. */
const abandonedMs = 15_000;

function isAbandoned(pod: V1Pod, now: Date): boolean {
  // A node may die while it removes the files of a pod that has ended, which then stays too.
  const isStuck = isOnLostNode(pod, now) || (isLeaving(pod) && hasEnded(pod));
  const since = conditionOf(pod, 'Ready')?.lastTransitionTime ?? pod.metadata?.creationTimestamp;
  return isEphemeral(pod) && isStuck && msSince(since, now) > abandonedMs;
}

export interface Surroundings {
  template: V1PodTemplateSpec;
  /** The set's own name for that template, once it has it. */
  setRevision?: string;
  /** The name of the set's claim template, if it has one. */
  volume?: string;
  routers: Router[];
  now: Date;
}

export function readBuilder(pod: V1Pod, failed: boolean, surroundings: Surroundings): Builder {
  const { template, setRevision, volume, routers, now } = surroundings;
  const { name = '', labels, creationTimestamp, deletionTimestamp } = pod.metadata ?? {};
  // If admission drops our notes from a pod, it would drop them from the next one too.
  const isLatest = setRevision !== undefined && labels?.['controller-revision-hash'] === setRevision;
  const matches = (key: string): boolean => isLatest || noteOn(pod, key) === noteOn(template, key);
  const since = Date.parse(noteOn(pod, drainAnnotation) ?? '');
  const expired = Date.parse(noteOn(pod, notes.certificateExpiry) ?? '') < now.getTime();
  const lost = isOnLostNode(pod, now);
  const work = workOn(pod, routers);
  const changedAt = deletionTimestamp ?? conditionOf(pod, 'Ready')?.lastTransitionTime ?? creationTimestamp;
  return {
    name,
    ordinal: ordinalOf(name),
    // A node may have lost only its kubelet.
    running: isRunning(pod) && (!lost || work.builds !== 0),
    ready: isReady(pod) && !expired,
    expired,
    unreached: Number.isNaN(since) && routers.some((router) => misses(router, pod)),
    terminating: isLeaving(pod),
    failed,
    lost,
    ephemeral: isEphemeral(pod),
    abandoned: isAbandoned(pod, now),
    stranded: isStranded(pod),
    longDown: !isReady(pod) && msSince(changedAt, now) > longDownMs,
    hasSpec: matches(notes.revision),
    hasCertificates: matches(notes.certificates),
    hasVolume: volume === undefined || claimNameOf(pod) === `${volume}-${name}`,
    request: (['reset', 'drain'] as const).find((request) => noteOn(pod, requests[request]) === 'true'),
    drainingSince: Number.isNaN(since) ? undefined : new Date(since),
    ...work,
  };
}

/** Time for a network plugin to learn of a new pod, or for Kubernetes to notice that a daemon has died. */
const unreachedMs = 20_000;

/** What some router has found wrong with a daemon that runs. */
export function reportedTrouble(builder: V1Pod, routers: Router[]): Problem | undefined {
  const rows = routers
    .filter(({ pod }) => !isLeaving(pod))
    .flatMap(({ report }) => report?.builders.filter(({ uid }) => uid === builder.metadata?.uid) ?? [])
    .map((row) =>
      row.failure?.of === 'call' && row.failure.forMs < unreachedMs ? { ...row, failure: undefined } : row,
    );
  return troubleOf(builder.metadata?.name ?? '', rows, isEphemeral(builder));
}

/** A router that is leaving takes no new builds, and has no say. */
function misses({ pod, report }: Router, builder: V1Pod): boolean {
  if (!report || isLeaving(pod)) return false;
  return !report.builders.some(({ uid, up }) => up && uid === builder.metadata?.uid);
}

function workOn(builder: V1Pod, routers: Router[]): Pick<Builder, 'builds' | 'drained'> {
  const reports = routers.filter(({ pod }) => isRunning(pod)).map(({ report }) => report);
  // A router that does not answer may hold anything.
  if (reports.includes(undefined)) return { drained: false };
  const rows = reports.flatMap((report) => report?.builders.filter(({ uid }) => uid === builder.metadata?.uid) ?? []);
  const builds = rows.reduce((sum, row) => sum + row.builds, 0);
  // While no router knows of it, nobody has saved what goes with its pod.
  const isUnsaved = rows.length === 0 && isEphemeral(builder) && isReady(builder);
  const isLetGo = rows.every(({ draining, work, handOvers }) => draining && !work && !handOvers);
  return { builds, drained: isLetGo && !isUnsaved };
}

/** Whether routers send it new builds. */
export const isServing = ({ ready, terminating, drainingSince }: Builder): boolean =>
  ready && !terminating && !drainingSince;

/** Whether its next step depends on what routers say, of which no watch tells. */
export const awaitsRouters = (builder: Builder): boolean =>
  builder.drainingSince ? !builder.drained : isServing(builder) && builder.unreached;

export const isOutdated = ({ hasSpec, hasCertificates }: Builder): boolean => !hasSpec || !hasCertificates;
