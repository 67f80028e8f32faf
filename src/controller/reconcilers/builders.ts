import type { V1StatefulSet } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import { names } from '../../api/names.ts';
import { tlsDigest } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { changeSchema, followChange, writtenOff, type Change, type Sighting } from '../decisions/change.ts';
import { awaitsRouters } from '../decisions/fleet.ts';
import { planRollout } from '../decisions/rollout.ts';
import { asUpdateOf, needsNewSet } from '../decisions/volumes.ts';
import { needsPerson, type Problem } from '../problem.ts';
import { builderSet, builderTemplate } from '../resources/builder-set.ts';
import { builderConfigMap } from '../resources/buildkitd-config.ts';
import { builderBudget } from '../resources/disruption-budget.ts';
import { builderMetadata, digestOf, jsonNoteOn, notes } from '../resources/metadata.ts';
import { carryOut } from './drains.ts';
import type { GroupPass } from './group-pass.ts';
import type { Leaf } from './leaf.ts';
import { hasSettled, readMembers, whyMissing, type Member } from './members.ts';
import { ensureIfAllowed, pollRouters, type Pass } from './pass.ts';
import type { Routers } from './routers.ts';
import { growVolumes } from './volumes.ts';

export interface Builders {
  /** Absent while it is being replaced. */
  set?: V1StatefulSet;
  /** Whether the set's controller has seen its latest spec. */
  isSettled: boolean;
  members: Member[];
  /** Why a builder that is wanted has no pod. */
  missing?: Problem;
  /** Those that have, or may yet be started with, earlier certificates. */
  withOldCertificates: string[];
}

interface Inputs {
  routers: Routers;
  certificate: Leaf;
  alone: boolean;
}

export async function reconcileBuilders(pass: GroupPass, { routers, certificate, alone }: Inputs): Promise<Builders> {
  const { group, groupMemory, writer, now } = pass;
  const [name, wanted] = [names.builder(group.prefix), pass.scale.awake];
  const live = await writer.read(kinds.statefulSet, { metadata: builderMetadata(group) });
  const { capacity, volumeSize } = await growVolumes(pass, live);
  const certificates = { digest: tlsDigest(certificate.trust, certificate.certificate), expiry: certificate.notAfter };
  const template = builderTemplate(group, { capacity, certificates });

  const members = await readMembers(pass, { live, template, routers });
  const builders = members.map(({ builder }) => builder);
  const missing = await whyMissing(pass, { set: live, pods: members.map(({ pod }) => pod) });
  const change = await noteChange(pass, capacity, {
    template: digestOf(template),
    replicas: live?.spec?.replicas ?? wanted,
    builders,
  });
  groupMemory.writtenOff = writtenOff(builders, change);
  const lost = groupMemory.writtenOff.filter((ordinal) => ordinal < wanted).length;
  await ensureIfAllowed(pass, kinds.podDisruptionBudget, builderBudget(group, { lost, alone }));

  const drainTimeoutMs = durationMs(group.spec.builder.drainTimeout);
  const fleet = { wanted, builders, change, drainTimeoutMs, refused: missing && needsPerson(missing) };
  const { replicas, steps } = planRollout(fleet, live?.spec?.replicas, now);
  const set = await applySet(pass, live, builderSet(group, { replicas, volumeSize, template }));
  if (set) pass.findings.status.volumeSize = volumeSize;

  // Until the set's controller has seen the template, it would bring a pod back just as it was.
  const isSettled = hasSettled(set);

  for (const step of steps) {
    const pod = members[builders.indexOf(step.builder)]?.pod;
    if (pod && (isSettled || step.action !== 'remove')) await carryOut(pass, pod, step);
  }
  if (builders.some(awaitsRouters)) pollRouters(pass);

  const outdated = builders
    .filter(({ hasCertificates, lost }) => !hasCertificates && !lost)
    .map((builder) => builder.name);
  return { set, isSettled, members, missing, withOldCertificates: isSettled ? outdated : [...outdated, name] };
}

/** With the daemon's configuration, and so before anything that the change does. */
async function noteChange({ writer, group }: GroupPass, capacity: number, sighting: Sighting): Promise<Change> {
  const held = await writer.read(kinds.configMap, { metadata: builderMetadata(group) });
  const change = followChange(changeSchema.safeParse(jsonNoteOn(held, notes.change)).data, sighting);
  await writer.replace(kinds.configMap, builderConfigMap(group, capacity, change), held);
  return change;
}

/** For another claim template the set is deleted without its pods, and a later pass makes one that adopts them. */
async function applySet(
  pass: Pass,
  live: V1StatefulSet | undefined,
  desired: V1StatefulSet,
): Promise<V1StatefulSet | undefined> {
  if (live?.metadata?.deletionTimestamp) return undefined;
  if (!live || !needsNewSet(live, desired)) return pass.writer.ensure(kinds.statefulSet, asUpdateOf(live, desired));
  await pass.writer.delete(kinds.statefulSet, live, { propagationPolicy: 'Orphan' });
}
