import type { V1Pod } from '@kubernetes/client-node';
import { requests } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { drainAnnotation } from '../../api/router-contract.ts';
import { kinds, refOf } from '../../kube/kinds.ts';
import { nodeGivenUp } from '../decisions/diagnosis.ts';
import { claimNameOf } from '../decisions/fleet.ts';
import type { Cause, Step } from '../decisions/rollout.ts';
import { noteOn } from '../resources/metadata.ts';
import type { GroupPass } from './group-pass.ts';
import { announce, refIn, type Pass } from './pass.ts';

const purposes: Record<Cause, string> = {
  abandoned: 'to start another in its place',
  reset: 'to give it an empty volume',
  'scale-in': 'to scale in',
  request: 'on request',
  update: 'to update it',
};

/** Past the deadline, the pod's own preStop must not wait for the same builds all over again. */
const overdueGraceSeconds = 5;

export async function carryOut(pass: GroupPass, pod: V1Pod, step: Step): Promise<void> {
  const { group, writer, now } = pass;
  const { pool } = group;
  const { name, lost, ephemeral } = step.builder;
  const mark = (since: string | null): Promise<unknown> =>
    writer.patch(kinds.pod, pod, { metadata: { annotations: { [drainAnnotation]: since } } });
  const tell = (reason: string, message: string): Promise<void> =>
    announce(pass, pool, { type: 'Normal', reason, message });

  if (step.action === 'resume') {
    await mark(null);
    return tell('BuilderResumed', `builder ${name} takes builds again`);
  }
  if (step.action === 'drain') {
    await mark(now.toISOString());
    return tell('BuilderDraining', `draining builder ${name} ${purposes[step.cause]}`);
  }
  if (step.cause === 'reset' && !(await deleteClaim(pass, pool, pod))) return;
  // A pod is forced off a lost node only if it has no claim or that is going, so that no second daemon can get its volume.
  const isForced = step.cause === 'abandoned' || (step.cause === 'reset' && lost);
  const gracePeriodSeconds = isForced ? 0 : step.overdue ? overdueGraceSeconds : undefined;
  await writer.delete(kinds.pod, pod, { gracePeriodSeconds });
  if (isForced && lost) {
    const problem = nodeGivenUp(pod);
    // Ephemeral builders are for nodes that come and go, which must not keep their pool Degraded.
    if (!ephemeral) pass.groupMemory.givenUp = { problem, at: now };
    return announce(pass, pool, { type: 'Warning', ...problem });
  }
  if (!step.overdue) return tell('BuilderStopped', `stopped builder ${name} ${purposes[step.cause]}`);
  await announce(pass, pool, {
    type: 'Warning',
    reason: 'DrainTimedOut',
    message: `stopped builder ${name}, which was not known to be idle after ${group.spec.builder.drainTimeout}. Raise builder.drainTimeout if builds take longer.`,
  });
}

/** The claim goes before the pod that holds the request, so that a controller which dies between the two carries on. */
async function deleteClaim({ client, writer }: Pass, pool: Pool, seen: V1Pod): Promise<boolean> {
  // Read afresh and in this order: behind an old copy of the pod, the claim may be its successor's.
  const name = claimNameOf(seen);
  const claim = name ? await client.get(kinds.persistentVolumeClaim, refIn(pool, name)) : undefined;
  const pod = await client.get(kinds.pod, refOf(seen));
  if (pod?.metadata?.uid !== seen.metadata?.uid || noteOn(pod, requests.reset) !== 'true') return false;
  if (claim && !claim.metadata?.deletionTimestamp) await writer.delete(kinds.persistentVolumeClaim, claim);
  return true;
}
