import type { V1StatefulSet } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { tlsDigest } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { changeSchema, followChange, writtenOff, type Change, type Sighting } from '../decisions/change.ts';
import { awaitsRouters } from '../decisions/fleet.ts';
import { planRollout } from '../decisions/rollout.ts';
import { asUpdateOf, needsNewSet } from '../decisions/volumes.ts';
import { needsPerson, type Problem } from '../problem.ts';
import { builderSet, builderTemplate } from '../resources/builder-set.ts';
import { builderConfigMap } from '../resources/buildkitd-config.ts';
import { disruptionBudget } from '../resources/disruption-budget.ts';
import { childMetadata, digestOf, jsonNoteOn, notes } from '../resources/metadata.ts';
import { carryOut } from './drains.ts';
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
  wanted: number;
  routers: Routers;
  certificate: Leaf;
}

export async function reconcileBuilders(pass: Pass, pool: Pool, inputs: Inputs): Promise<Builders> {
  const { writer, now } = pass;
  const { wanted, routers, certificate } = inputs;
  const name = names.builder(pool.metadata.name);
  const live = await writer.read(kinds.statefulSet, { metadata: childMetadata(pool, 'builder', name) });
  const { capacity, volumeSize } = await growVolumes(pass, pool, wanted, live);
  const certificates = { digest: tlsDigest(certificate.trust, certificate.certificate), expiry: certificate.notAfter };
  const template = builderTemplate(pool, { capacity, certificates });

  const members = await readMembers(pass, pool, { live, template, routers });
  const builders = members.map(({ builder }) => builder);
  const missing = await whyMissing(pass, pool, { wanted, set: live, pods: members.map(({ pod }) => pod) });
  const change = await noteChange(pass, pool, capacity, {
    template: digestOf(template),
    replicas: live?.spec?.replicas ?? wanted,
    builders,
  });
  pass.memory.writtenOff = writtenOff(builders, change);
  const lost = pass.memory.writtenOff.filter((ordinal) => ordinal < wanted).length;
  await ensureIfAllowed(pass, kinds.podDisruptionBudget, disruptionBudget(pool, 'builder', lost));

  const drainTimeoutMs = durationMs(pool.spec.builder.drainTimeout);
  const fleet = { wanted, builders, change, drainTimeoutMs, refused: missing && needsPerson(missing) };
  const { replicas, steps } = planRollout(fleet, live?.spec?.replicas, now);
  const set = await applySet(pass, live, builderSet(pool, { replicas, volumeSize, template }));
  if (set) pass.findings.status.volumeSize = volumeSize;

  // Until the set's controller has seen the template, it would bring a pod back just as it was.
  const isSettled = hasSettled(set);

  for (const step of steps) {
    const pod = members[builders.indexOf(step.builder)]?.pod;
    if (pod && (isSettled || step.action !== 'remove')) await carryOut(pass, pool, pod, step);
  }
  if (builders.some(awaitsRouters)) pollRouters(pass);

  const outdated = builders
    .filter(({ hasCertificates, lost }) => !hasCertificates && !lost)
    .map((builder) => builder.name);
  return { set, isSettled, members, missing, withOldCertificates: isSettled ? outdated : [...outdated, name] };
}

/** With the daemon's configuration, and so before anything that the change does. */
async function noteChange({ writer }: Pass, pool: Pool, capacity: number, sighting: Sighting): Promise<Change> {
  const held = await writer.read(kinds.configMap, {
    metadata: childMetadata(pool, 'builder', names.builder(pool.metadata.name)),
  });
  const change = followChange(changeSchema.safeParse(jsonNoteOn(held, notes.change)).data, sighting);
  await writer.replace(kinds.configMap, builderConfigMap(pool, capacity, change), held);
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
