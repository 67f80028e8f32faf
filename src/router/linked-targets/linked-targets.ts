/**
 * A bake's target may start from another's result, and its builder then runs that one's steps too. On a lone daemon
 * those steps get the secrets and SSH agent of their own target, which has them loaded. So where that target is on
 * another builder, a build of ours loads them here, with its session.
 */
import { asksForSecrets, lastStepOf } from '../../buildkit/llb.ts';
import type { GatewaySolveRequest } from '../../buildkit/messages.ts';
import { sessionsIn, sessionsOf } from '../../buildkit/named-sessions.ts';
import { onBehalfOf, OwnBuild } from '../../buildkit/own-build.ts';
import { onAbort } from '../../util/abort.ts';
import type { Attempt, Feature, Hooks, Job } from '../jobs/feature.ts';

/** Something that a target has solved, and another may start from. */
interface Result {
  job: Job;
  definition: Uint8Array;
  sourcePolicies: Uint8Array[];
  /** The results that it starts from itself, the most distant first. */
  ancestors: Result[];
  lastStep?: string;
}

export class LinkedTargets implements Feature {
  /** Those of each job's latest gateway Solve. A target's job lasts until all that start from it are done. */
  readonly #results = new Map<Job, Result[]>();

  onJob(job: Job): void {
    onAbort(job.over, () => this.#results.delete(job));
  }

  onAttempt(attempt: Attempt): Hooks {
    const { job } = attempt;
    let loaded = Promise.resolve();
    return {
      onSteps: (request, refs) => {
        const [ancestors, { sourcePolicies }] = [this.#ancestorsIn(request, job), request];
        const results = refs.map(({ definition }) => ({ job, definition, sourcePolicies, ancestors }));
        if (!job.over.aborted) this.#results.set(job, results);
        for (const ancestor of ancestors.filter((one) => needsStandIn(one, attempt))) {
          loaded = loaded.then(() => standIn(ancestor, attempt));
        }
      },
      beforeEvaluation: () => loaded,
      beforeReturn: () => loaded,
    };
  }

  #ancestorsIn({ frontendInputs }: GatewaySolveRequest, { owner }: Job): Result[] {
    const inputs = Object.values(frontendInputs).map(lastStepOf);
    if (inputs.length === 0) return [];
    const own = [...this.#results].flatMap(([job, results]) => (job.owner === owner ? results : []));
    const parents = own.filter((result) => inputs.includes((result.lastStep ??= lastStepOf(result.definition))));
    return [...new Set(parents.flatMap((parent) => [...parent.ancestors, parent]))];
  }
}

/** After a retry the client's order, in which a target is evaluated before those that start from it, no longer holds. */
function needsStandIn({ job, definition }: Result, attempt: Attempt): boolean {
  const [first, retry] = job.attempts;
  const isLoadedHere = first?.slot.daemon === attempt.slot.daemon && !retry && attempt.job.attempts.length === 1;
  return job !== attempt.job && !isLoadedHere && asksForSecrets(definition);
}

/** Never rejects. The steps stay loaded until the attempt is over, so the target meets any error of theirs itself. */
async function standIn({ job, definition, sourcePolicies }: Result, attempt: Attempt): Promise<void> {
  try {
    await attempt.useSessions([...sessionsOf(job.solve), ...sessionsIn(definition)]);
    const build = new OwnBuild(attempt.slot.link, attempt.over, onBehalfOf(job.solve));
    await build.solve({ definition, sourcePolicies });
  } catch {
    return;
  }
}
