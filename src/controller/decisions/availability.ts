/** Whether a build would work, leg by leg: from a client to a router, from there to a builder, and the waking of one. */
import { isLeaving, isReady, nameOf } from '../../api/pod-state.ts';
import { ports } from '../../api/router-contract.ts';
import { needsPerson, progressing, type Problem } from '../problem.ts';
import type { Router } from './fleet.ts';
import type { LastStatus } from './groups.ts';

export type Availability = { status: 'True' } | ({ status: 'False' | 'Unknown' } & Problem);

export interface Legs {
  routers: Router[];
  routerProblems: Problem[];
  /** Why clients do not get through to the routers. */
  serviceCut?: Problem;
  /** A router that the controller cannot reach has lately said, through the API, that it reaches a builder. */
  vouchedFor: boolean;
  /** The UIDs of the builders' pods that take builds. */
  serving: string[];
  builderProblems: Problem[];
  /** No builder has to run, since a build would get one started. */
  wakes: boolean;
}

export const routerUnreachable = (router: Router): Problem => ({
  reason: 'RouterUnreachable',
  message: `router ${nameOf(router.pod)} does not answer the controller (${router.failure}), so its builds wake no builder, and each drain takes the whole drainTimeout. Let the controller reach the routers' port ${ports.peer}.`,
});

export const apiUnreachable = (router: Router): Problem => ({
  reason: 'ApiUnreachable',
  message: `router ${nameOf(router.pod)} cannot follow the pool (${router.report?.apiFailure}), so it learns of no new builder and no revocation. Let the routers reach the Kubernetes API.`,
});

const cut = (problem: Problem): Availability => ({ status: 'False', ...problem });

const gravest = (problems: Problem[], otherwise: string): Problem =>
  problems.find(needsPerson) ?? progressing(problems[0] ? `${otherwise}: ${problems[0].message}` : otherwise);

/** Gives nothing while routers are only slow to answer. */
export function availabilityOf(legs: Legs): Availability | undefined {
  const { serviceCut, serving, wakes } = legs;
  const ready = legs.routers.filter(({ pod }) => isReady(pod));
  const staying = ready.filter(({ pod }) => !isLeaving(pod));
  // As the Service does. A client may get any of them, so one that cannot build is one too many.
  const routers = staying.length > 0 ? staying : ready;
  if (routers.length === 0) return cut(gravest(legs.routerProblems, 'no router is ready'));
  if (serviceCut) return cut(serviceCut);
  if (serving.length === 0 && !wakes) return cut(gravest(legs.builderProblems, 'no builder is ready'));

  const idle = routers.filter(({ report }) => report?.builders.every(({ uid, up }) => !up || !serving.includes(uid)));
  const behind = idle.find(({ report }) => report?.apiFailure);
  if (behind) return cut(apiUnreachable(behind));
  if (idle[0] && !wakes) return cut(gravest(legs.builderProblems, `router ${nameOf(idle[0].pod)} reaches no builder`));

  const silent = routers.find(({ failure }) => failure);
  if (silent && serving.length === 0) return cut(routerUnreachable(silent));
  if (routers.some(({ report }) => report) || legs.vouchedFor) return { status: 'True' };
  return silent && { status: 'Unknown', ...routerUnreachable(silent) };
}

/** The status alone proves nothing: a builder counts as Ready there if routers were too slow to object. */
export function isSeenToWork({ available, builders }: LastStatus, routers: Router[]): boolean {
  const reports = routers.flatMap(({ pod, report }) => (report && !isLeaving(pod) ? report : []));
  const isReached = (builder: string): boolean =>
    reports.every((report) => report.builders.some(({ name, up }) => up && name === builder));
  return available === 'True' && builders.some(({ name, state }) => state === 'Ready' && isReached(name));
}
