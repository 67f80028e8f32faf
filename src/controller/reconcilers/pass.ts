import type { V1PersistentVolumeClaim, V1Pod } from '@kubernetes/client-node';
import { builderName, ordinalOf, prefixOf } from '../../api/names.ts';
import { groupOf, isPodOf, type Role } from '../../api/pod-state.ts';
import type { Pool } from '../../api/pool.ts';
import type { PoolStatus } from '../../api/pool-status.ts';
import { componentLabel } from '../../api/router-contract.ts';
import type { KubeClient } from '../../kube/client.ts';
import type { EventRecorder, Occurrence } from '../../kube/event-recorder.ts';
import { kinds, refOf, type Kind, type KubeObject } from '../../kube/kinds.ts';
import type { Logger } from '../../telemetry/logger.ts';
import type { ScalingHistory } from '../decisions/autoscaler.ts';
import type { Availability } from '../decisions/availability.ts';
import type { DiskSurvey } from '../disk-survey.ts';
import type { Inquiries } from '../inquiries.ts';
import { Blocked, type Problem } from '../problem.ts';
import type { Component } from '../resources/metadata.ts';
import type { RouterImage } from '../resources/router-deployment.ts';
import { securityModes, volumeName } from '../resources/security-modes.ts';
import type { Restraint } from '../restraint.ts';
import type { ServiceSurvey } from '../service-survey.ts';
import type { Store } from '../store.ts';
import type { Writer } from '../writer.ts';

/** What is the same for every pool. */
export interface Installation {
  routerImage: RouterImage;
  clusterDomain: string;
}

/** What is kept of a pool between passes. Losing it costs a little time, and nothing else. */
export interface Memory {
  routers: Inquiries;
  service: ServiceSurvey;
  restraint: Restraint;
  /** When each pod that was lately busy was last seen so, by UID. */
  busyAt: Map<string, number>;
  /** By the group's id. */
  groups: Map<string, GroupMemory>;
}

export interface GroupMemory {
  disks: DiskSurvey;
  /** The ordinals of the builders that went with a node. */
  writtenOff: number[];
  /** The last reset of a builder on a lost node, after which no pod tells of that node. */
  givenUp?: { problem: Problem; at: Date };
  scaling?: ScalingHistory;
  /** When the status last got fresh counts of builds. */
  countedAt?: number;
  /** What the namespace's NetworkPolicies were last seen to allow. */
  egress?: { warning?: Problem; at: number };
}

export interface Context extends Installation {
  client: KubeClient;
  store: Store;
  events: EventRecorder;
  memories: Map<string, Memory>;
  log: Logger;
}

/** What the steps of a pass have found, for the status. */
export interface Findings {
  /** The pool is ready when there are none. */
  problems: Problem[];
  warnings: Problem[];
  /** Fields that a pass does not get to keep their values. */
  status: PoolStatus;
  /** Whether a build would work now. Absent if the pass did not get that far. */
  available?: Availability;
  /** When to look again, though nothing that is watched has changed. */
  againInMs: number;
}

const resyncMs = 30_000;

export const noFindings = (): Findings => ({ problems: [], warnings: [], status: {}, againInMs: resyncMs });

/** One pass over one pool. */
export interface Pass extends Context {
  key: string;
  now: Date;
  writer: Writer;
  memory: Memory;
  findings: Findings;
}

export function lookAgainIn({ findings }: Pass, ms: number): void {
  findings.againInMs = Math.min(findings.againInMs, ms);
}

/** For what only the routers know, and no watch will tell. */
export const pollRouters = (pass: Pass): void => lookAgainIn(pass, 1000);

export function childrenOf<T extends KubeObject>({ store, key }: Pass, kind: Kind<T>, component: Component): T[] {
  return store.of(key, kind).filter(({ metadata }) => metadata?.labels?.[componentLabel] === component);
}

const poolNameIn = ({ key }: Pass): string => key.slice(key.indexOf('/') + 1);

export const podsOf = (pass: Pass, role: Role): V1Pod[] =>
  childrenOf(pass, kinds.pod, role).filter((pod) => isPodOf(poolNameIn(pass), role, pod));

/** By name too, since a clone of a claim has its labels. Of every security mode, unless one's `volume` is given. */
export function claimsOf(pass: Pass, volume?: string): V1PersistentVolumeClaim[] {
  return childrenOf(pass, kinds.persistentVolumeClaim, 'builder').filter((claim) => {
    const [{ name }, group] = [refOf(claim), groupOf(claim)];
    const builder = builderName(prefixOf(poolNameIn(pass), group.name), ordinalOf(name));
    const volumes = volume ? [volume] : Object.values(securityModes).map((mode) => volumeName(group.trust, mode));
    return volumes.some((each) => name === `${each}-${builder}`);
  });
}

/** For an object that no later step builds on: if it cannot be written, that is a problem, but the pass goes on. */
export function ensureIfAllowed<T extends KubeObject>(
  { writer, findings }: Pass,
  kind: Kind<T>,
  desired: KubeObject,
): Promise<T | void> {
  return writer.ensure(kind, desired).catch((error: unknown) => {
    if (!(error instanceof Blocked)) throw error;
    findings.problems.push(error.problem);
  });
}

export const refIn = ({ metadata }: Pick<Pool, 'metadata'>, name: string): { namespace: string; name: string } => ({
  namespace: metadata.namespace,
  name,
});

/** Both a log line and an event. */
export async function announce({ log, events }: Pass, about: KubeObject, occurrence: Occurrence): Promise<void> {
  log[occurrence.type === 'Warning' ? 'warn' : 'info'](occurrence.message, { reason: occurrence.reason });
  await events.record(about, occurrence);
}
