import type { V1StatefulSet } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool, StoredPool } from '../../api/pool.ts';
import { groupsIn } from '../../api/pool-groups.ts';
import { poolSpecSchema } from '../../api/pool-spec.ts';
import { describeIssues } from '../../api/schema.ts';
import { sizeBytes } from '../../api/size.ts';
import { kinds, type Kind, type KubeObject } from '../../kube/kinds.ts';
import { noUserNamespace } from '../decisions/known-faults.ts';
import { controllerOf } from '../decisions/ownership.ts';
import { asUpdateOf, needsNewSet, volumeSizeOf } from '../decisions/volumes.ts';
import { groupIn, hasClaims, type Group } from '../group.ts';
import { Blocked, type Problem } from '../problem.ts';
import { builderSet, builderTemplate } from '../resources/builder-set.ts';
import { digestOf, jsonNoteOn, notes } from '../resources/metadata.ts';
import { routerDeployment } from '../resources/router-deployment.ts';
import { routerService } from '../resources/services.ts';
import { isRefusal } from '../writer.ts';
import { refIn, type Pass } from './pass.ts';

const invalid = (message: string): Problem => ({ reason: 'InvalidSpec', message });

/**
 * The pool to work from. While its spec is wrong that is the last one which was right, so that certificates are still
 * renewed, clients revoked and drift repaired.
 */
export async function acceptSpec(pass: Pass, stored: StoredPool): Promise<Pool> {
  const found = pass.store.get(kinds.statefulSet, refIn(stored, names.builder(stored.metadata.name)));
  const set = found && controllerOf(found)?.uid === stored.metadata.uid ? found : undefined;
  const accepted = poolSpecSchema.safeParse(jsonNoteOn(set, notes.acceptedSpec)).data;
  const fallBack = (problem: Problem): Pool => {
    if (!accepted) throw new Blocked(problem);
    pass.findings.problems.push(problem);
    return { ...stored, spec: accepted };
  };

  const { data: spec, error } = poolSpecSchema.safeParse(stored.spec);
  if (error) return fallBack(invalid(describeIssues(error, 'spec')));
  const pool = { ...stored, spec };
  if (accepted && digestOf(accepted) === digestOf(spec)) return pool;
  const problem = (await whyRoutersUnfit(pass, pool)) ?? (await whyUnfit(pass, groupIn(pool, groupsIn(spec)[0])));
  return problem ? fallBack(problem) : pool;
}

async function whyRoutersUnfit(pass: Pass, pool: Pool): Promise<Problem | undefined> {
  const service = await rehearse(pass, 'spec.router.service', kinds.service, routerService(pool));
  const deployment = routerDeployment(pool, pass.routerImage);
  return service.problem ?? (await rehearse(pass, 'spec.router', kinds.deployment, deployment)).problem;
}

/** Why a group's builders cannot be made as its spec says. */
export async function whyUnfit(pass: Pass, group: Group): Promise<Problem | undefined> {
  const { pool, prefix, spec } = group;
  const live = pass.store.get(kinds.statefulSet, refIn(pool, names.builder(prefix)));
  // For the main group admission refuses this too, but from a status that may be a moment behind.
  const size = (live && controllerOf(live)?.uid === pool.metadata.uid && volumeSizeOf(live)) || '0';
  if (hasClaims(group) && sizeBytes(spec.storage.size) < sizeBytes(size)) {
    return invalid(`spec.storage.size: volumes cannot shrink; set it to ${size} or more`);
  }

  const template = builderTemplate(group, { capacity: 0, certificates: { digest: '', expiry: pass.now } });
  const desired = builderSet(group, { replicas: 0, volumeSize: spec.storage.size, template });
  // Under its own name, a set with other claims would be refused for that alone.
  const successor = { ...desired, metadata: { ...desired.metadata, name: `${desired.metadata?.name}-next` } };
  const set = live && needsNewSet(live, desired) ? successor : asUpdateOf(live, desired);
  const { problem, kept } = await rehearse(pass, 'spec.builder', kinds.statefulSet, set);
  if (!kept || !dropsUserNamespace(set, kept)) return problem;
  const { reason, remedy } = noUserNamespace;
  return {
    reason,
    message: `the API server drops hostUsers: false, so builders would be privileged on their nodes. ${remedy}`,
  };
}

/** Only the API server knows all that a pod or a Service may say, so it is asked before anything is changed. */
async function rehearse<T extends KubeObject>(
  { writer }: Pass,
  field: string,
  kind: Kind<T>,
  object: KubeObject,
): Promise<{ kept?: T; problem?: Problem }> {
  try {
    return { kept: await writer.rehearse(kind, object) };
  } catch (error) {
    if (!isRefusal(error)) throw error;
    // A quota or a missing permission is not the spec's fault, and the real write will say so.
    return error.code === 403 ? {} : { problem: invalid(`${field}: ${error.message}`) };
  }
}

const dropsUserNamespace = (sent: V1StatefulSet, kept: V1StatefulSet): boolean =>
  sent.spec?.template.spec?.hostUsers === false && kept.spec?.template.spec?.hostUsers !== false;
