/** The builders that a group has, and those that it lacks. */
import type { V1Pod, V1PodTemplateSpec, V1StatefulSet } from '@kubernetes/client-node';
import { builderName } from '../../api/names.ts';
import { podRejected } from '../decisions/diagnosis.ts';
import { readBuilder, reportedTrouble, type Builder } from '../decisions/fleet.ts';
import { lastStatusOf } from '../decisions/groups.ts';
import { hasClaims } from '../group.ts';
import { needsPerson, progressing, type Problem } from '../problem.ts';
import { digestOf, noteOn, notes } from '../resources/metadata.ts';
import { volumeOf } from '../resources/security-modes.ts';
import { diagnosePods, timeOf, warningsAbout } from './evidence.ts';
import { buildersOf, type GroupPass } from './group-pass.ts';
import type { Routers } from './routers.ts';

export interface Member {
  pod: V1Pod;
  builder: Builder;
  /** Why it does not work. */
  fault?: Problem;
}

/** Whether the set's controller has seen its latest spec. */
export const hasSettled = (set: V1StatefulSet | undefined): boolean =>
  set !== undefined && set.status?.observedGeneration === set.metadata?.generation;

export async function readMembers(
  pass: GroupPass,
  { live, template, routers }: { live?: V1StatefulSet; template: V1PodTemplateSpec; routers: Routers },
): Promise<Member[]> {
  const pods = buildersOf(pass);
  const faults = await diagnosePods(pass, 'builder', pods);
  const hasTemplate = hasSettled(live) && noteOn(live, notes.template) === digestOf(template);
  const surroundings = {
    template,
    setRevision: hasTemplate ? live?.status?.updateRevision : undefined,
    volume: hasClaims(pass.group) ? volumeOf(pass.group) : undefined,
    routers: routers.all,
    now: pass.now,
  };
  return pods.map((pod, index) => {
    const trouble = reportedTrouble(pod, routers.all);
    const fault = faults[index] ?? (trouble?.reason === 'UnsupportedVersion' ? undefined : trouble);
    return { pod, fault, builder: readBuilder(pod, fault !== undefined && needsPerson(fault), surroundings) };
  });
}

/** When Kubernetes refuses a StatefulSet's pod, only an event says so. */
export async function whyMissing(
  pass: GroupPass,
  { set, pods }: { set?: V1StatefulSet; pods: V1Pod[] },
): Promise<Problem | undefined> {
  const present = new Set(pods.map(({ metadata }) => metadata?.name));
  const all = Array.from({ length: pass.scale.awake }, (_, ordinal) => builderName(pass.group.prefix, ordinal));
  const name = all.find((each) => !present.has(each));
  if (!name) return undefined;

  // A refusal that is older than a pod which was let in is history, and so is one about a pod that has just gone.
  const admitted = Math.max(0, ...pods.map(({ metadata }) => new Date(metadata?.creationTimestamp ?? 0).getTime()));
  const justWent = lastStatusOf(pass.group).builders.some((row) => row.name === name);
  const refusal = (set && !justWent ? await warningsAbout(pass, set) : []).find(
    (event) =>
      event.reason === 'FailedCreate' &&
      timeOf(event) >= admitted &&
      !/being deleted|already exists/.test(event.message ?? ''),
  );
  return refusal ? podRejected('builder', refusal.message) : progressing(`waiting for builder ${name} to be created`);
}
