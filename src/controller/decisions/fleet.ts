/** Builders and routers as the decisions see them, read from their pods. */
import type { V1ContainerStatus, V1Pod, V1PodTemplateSpec } from '@kubernetes/client-node';
import { troubleOf } from '../../api/builder-troubles.ts';
import { ordinalOf, requests } from '../../api/names.ts';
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
}

export interface Builder {
  name: string;
  ordinal: number;
  /** Whether its daemon has a process, and so may hold builds. */
  running: boolean;
  ready: boolean;
  /** It is not draining, but a router says that it cannot send it builds, or not yet. */
  unreached: boolean;
  terminating: boolean;
  /** A person has to act before it can start. */
  failed: boolean;
  /** Whether it was started from the present spec, and with the present certificates. */
  hasSpec: boolean;
  hasCertificates: boolean;
  /** Whether its claim is of the present security mode. */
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

export const isReady = (pod: V1Pod): boolean =>
  pod.status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') ?? false;

export const claimNameOf = (pod: V1Pod): string | undefined =>
  pod.spec?.volumes?.find(({ name }) => name.startsWith('cache-'))?.persistentVolumeClaim?.claimName;

export interface Surroundings {
  template: V1PodTemplateSpec;
  /** The name of the set's claim template. */
  volume: string;
  routers: Router[];
  now: Date;
}

export function readBuilder(pod: V1Pod, failed: boolean, { template, volume, routers, now }: Surroundings): Builder {
  const name = pod.metadata?.name ?? '';
  const matches = (key: string): boolean => noteOn(pod, key) === noteOn(template, key);
  const since = Date.parse(noteOn(pod, drainAnnotation) ?? '');
  // Its probe needs no certificate, so it looks ready though no router can reach it.
  const expired = Date.parse(noteOn(pod, notes.certificateExpiry) ?? '') < now.getTime();
  return {
    name,
    ordinal: ordinalOf(name),
    running: isRunning(pod),
    ready: isReady(pod) && !expired,
    unreached: Number.isNaN(since) && routers.some((router) => misses(router, pod)),
    terminating: pod.metadata?.deletionTimestamp !== undefined,
    failed,
    hasSpec: matches(notes.revision),
    hasCertificates: matches(notes.certificates),
    hasVolume: claimNameOf(pod) === `${volume}-${name}`,
    request: (['reset', 'drain'] as const).find((request) => noteOn(pod, requests[request]) === 'true'),
    drainingSince: Number.isNaN(since) ? undefined : new Date(since),
    ...workOn(pod, routers),
  };
}

/** What some router has found wrong with a daemon that runs. */
export function reportedTrouble(builder: V1Pod, routers: Router[]): Problem | undefined {
  const rows = routers.flatMap(
    ({ report }) => report?.builders.filter(({ uid }) => uid === builder.metadata?.uid) ?? [],
  );
  return troubleOf(rows.find(({ stuck }) => stuck) ?? rows.find(({ unsupported }) => unsupported) ?? { name: '' });
}

/** A router that is leaving takes no new builds, and has no say. */
function misses({ pod, report }: Router, builder: V1Pod): boolean {
  if (!report || pod.metadata?.deletionTimestamp) return false;
  return !report.builders.some(({ uid, up }) => up && uid === builder.metadata?.uid);
}

function workOn(builder: V1Pod, routers: Router[]): Pick<Builder, 'builds' | 'drained'> {
  const reports = routers.filter(({ pod }) => isRunning(pod)).map(({ report }) => report);
  // A router that does not answer may hold anything.
  if (reports.includes(undefined)) return { drained: false };
  const rows = reports.flatMap((report) => report?.builders.filter(({ uid }) => uid === builder.metadata?.uid) ?? []);
  const builds = rows.reduce((sum, row) => sum + row.builds, 0);
  return { builds, drained: rows.every(({ draining, work, handOvers }) => draining && !work && !handOvers) };
}

/** Whether routers send it new builds. */
export const isServing = ({ ready, terminating, drainingSince }: Builder): boolean =>
  ready && !terminating && !drainingSince;

/** Whether its next step depends on what routers say, of which no watch tells. */
export const awaitsRouters = (builder: Builder): boolean =>
  builder.drainingSince ? !builder.drained : isServing(builder) && builder.unreached;

export const isOutdated = ({ hasSpec, hasCertificates }: Builder): boolean => !hasSpec || !hasCertificates;
