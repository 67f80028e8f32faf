import type { V1StatefulSet } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool, StoredPool } from '../../api/pool.ts';
import { poolSpecSchema } from '../../api/pool-spec.ts';
import { describeIssues } from '../../api/schema.ts';
import { sizeBytes } from '../../api/size.ts';
import { kinds, type Kind, type KubeObject } from '../../kube/kinds.ts';
import { noUserNamespace } from '../decisions/known-faults.ts';
import { controllerOf } from '../decisions/ownership.ts';
import { asUpdateOf, needsNewSet, volumeSizeOf } from '../decisions/volumes.ts';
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
  const problem = shrinkage(pool, set) ?? (await rehearse(pass, pool, found));
  return problem ? fallBack(problem) : pool;
}

/** Admission refuses this too, but from a status that may be a moment behind. */
function shrinkage({ spec }: Pool, set: V1StatefulSet | undefined): Problem | undefined {
  const size = volumeSizeOf(set) ?? '0';
  if (sizeBytes(spec.storage.size) >= sizeBytes(size)) return undefined;
  return invalid(`spec.storage.size: volumes cannot shrink; set it to ${size} or more`);
}

/** Only the API server knows all that a pod or a Service may say, so it is asked before anything is changed. */
async function rehearse(pass: Pass, pool: Pool, live: V1StatefulSet | undefined): Promise<Problem | undefined> {
  const template = builderTemplate(pool, { capacity: 0, certificates: { digest: '', expiry: pass.now } });
  const desired = builderSet(pool, { replicas: 0, volumeSize: pool.spec.storage.size, template });
  // Under its own name, a set with other claims would be refused for that alone.
  const successor = { ...desired, metadata: { ...desired.metadata, name: `${desired.metadata?.name}-next` } };
  const set = live && needsNewSet(live, desired) ? successor : asUpdateOf(live, desired);

  const trials: [field: string, Kind, KubeObject][] = [
    ['spec.router.service', kinds.service, routerService(pool)],
    ['spec.router', kinds.deployment, routerDeployment(pool, pass.routerImage)],
    ['spec.builder', kinds.statefulSet, set],
  ];
  for (const [field, kind, object] of trials) {
    try {
      const result = await pass.writer.rehearse(kind, object);
      if (object === set && dropsUserNamespace(set, result)) {
        const { reason, remedy } = noUserNamespace;
        return {
          reason,
          message: `the API server drops hostUsers: false, so builders would be privileged on their nodes. ${remedy}`,
        };
      }
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // A quota or a missing permission is not the spec's fault, and the real write will say so.
      if (error.code !== 403) return invalid(`${field}: ${error.message}`);
    }
  }
}

const dropsUserNamespace = (sent: V1StatefulSet, kept: V1StatefulSet): boolean =>
  sent.spec?.template.spec?.hostUsers === false && kept.spec?.template.spec?.hostUsers !== false;
