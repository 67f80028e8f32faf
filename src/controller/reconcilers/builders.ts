import type { V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import { builderName, names, ordinalOf } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { tlsDigest } from '../../api/router-contract.ts';
import { kinds, refOf } from '../../kube/kinds.ts';
import { awaitsRouters, readBuilder, type Builder } from '../decisions/fleet.ts';
import { planRollout } from '../decisions/rollout.ts';
import { needsNewSet } from '../decisions/volumes.ts';
import { needsPerson, type Problem } from '../problem.ts';
import { builderSet, builderTemplate } from '../resources/builder-set.ts';
import { builderConfigMap } from '../resources/buildkitd-config.ts';
import { childMetadata } from '../resources/metadata.ts';
import { securityModes } from '../resources/security-modes.ts';
import { carryOut } from './drains.ts';
import { diagnosePods } from './evidence.ts';
import type { Leaf } from './leaf.ts';
import { childrenOf, pollRouters, type Pass } from './pass.ts';
import type { Routers } from './routers.ts';
import { growVolumes } from './volumes.ts';

interface Member {
  pod: V1Pod;
  builder: Builder;
  fault?: Problem;
}

export interface Builders {
  /** Absent while it is being replaced. */
  set?: V1StatefulSet;
  /** Whether the set's controller has seen its latest spec. */
  isSettled: boolean;
  members: Member[];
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
  await writer.ensure(kinds.configMap, builderConfigMap(pool, capacity));

  const certificates = { digest: tlsDigest(certificate.trust, certificate.certificate), expiry: certificate.notAfter };
  const template = builderTemplate(pool, { capacity, certificates });
  const pods = childrenOf(pass, kinds.pod, 'builder').filter(
    (pod) => refOf(pod).name === builderName(pool.metadata.name, ordinalOf(refOf(pod).name)),
  );
  const faults = await diagnosePods(pass, 'builder', pods);
  const surroundings = {
    template,
    volume: securityModes[pool.spec.builder.security].volume,
    routers: routers.all,
    now,
  };
  const members = pods.map((pod, index) => {
    const fault = faults[index];
    return { pod, fault, builder: readBuilder(pod, fault !== undefined && needsPerson(fault), surroundings) };
  });

  const builders = members.map(({ builder }) => builder);
  const drainTimeoutMs = durationMs(pool.spec.builder.drainTimeout);
  const { replicas, steps } = planRollout({ wanted, builders, drainTimeoutMs }, live?.spec?.replicas, now);
  const set = await applySet(pass, live, builderSet(pool, { replicas, volumeSize, template }));
  if (set) pass.findings.status.volumeSize = volumeSize;

  // Until the set's controller has seen the template, it would bring a pod back just as it was.
  const isSettled = set !== undefined && set.status?.observedGeneration === set.metadata?.generation;

  for (const step of steps) {
    const pod = pods[builders.indexOf(step.builder)];
    if (pod && (isSettled || step.action !== 'remove')) await carryOut(pass, pool, pod, step);
  }
  if (builders.some(awaitsRouters)) pollRouters(pass);

  const outdated = builders.filter(({ hasCertificates }) => !hasCertificates).map((builder) => builder.name);
  return { set, isSettled, members, withOldCertificates: isSettled ? outdated : [...outdated, name] };
}

/** For another claim template the set is deleted without its pods, and a later pass makes one that adopts them. */
async function applySet(
  pass: Pass,
  live: V1StatefulSet | undefined,
  desired: V1StatefulSet,
): Promise<V1StatefulSet | undefined> {
  if (live?.metadata?.deletionTimestamp) return undefined;
  if (!live || !needsNewSet(live, desired)) return pass.writer.ensure(kinds.statefulSet, desired);
  await pass.writer.delete(kinds.statefulSet, live, { propagationPolicy: 'Orphan' });
}
