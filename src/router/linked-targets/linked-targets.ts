/**
 * A bake's target may start from another's result, and its builder then runs that parent's steps too. On a lone daemon
 * the parent has those steps loaded, so they get its files, secrets and SSH agent. Where the parent is on another
 * builder, a build of ours loads them here in its name, and the parent keeps its session until that is done.
 */
import { asksForSecrets, directoriesFrom, lastStepOf } from '../../buildkit/llb.ts';
import type { GatewaySolveRequest } from '../../buildkit/messages.ts';
import { sessionsIn, sessionsOf } from '../../buildkit/named-sessions.ts';
import { onBehalfOf, OwnBuild } from '../../buildkit/own-build.ts';
import { onAbort, unlessAborted } from '../../util/abort.ts';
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
  /** Those of each job's latest gateway Solve. */
  readonly #results = new Map<Job, Result[]>();
  /** Resolves when no other builder needs the job's session. */
  readonly #borrowed = new WeakMap<Job, Promise<unknown>>();

  onJob(job: Job): void {
    onAbort(job.over, () => this.#results.delete(job));
  }

  onAttempt(attempt: Attempt): Hooks {
    const { job } = attempt;
    const standIns = new Map<Result, Promise<void>>();
    const loaded = async (results = [...standIns.keys()]): Promise<void> => {
      for (const result of results) await standIns.get(result);
    };
    return {
      onSteps: (request, refs) => {
        const [ancestors, { sourcePolicies }] = [this.#ancestorsIn(request, job), request];
        const results = refs.map(({ definition }) => ({ job, definition, sourcePolicies, ancestors }));
        if (!job.over.aborted) this.#results.set(job, results);
        for (const ancestor of ancestors.filter((one) => !standIns.has(one) && !isLoadedFor(attempt, one))) {
          // Each waits only for its own ancestors. Of two jobs with the same steps we cannot tell which is the parent,
          // and the other may end at any time. With both loaded, the daemon takes a session that is left.
          const done = loaded(ancestor.ancestors).then(() => standIn(ancestor, attempt));
          standIns.set(ancestor, done);
          this.#borrowed.set(ancestor.job, Promise.all([this.#borrowed.get(ancestor.job), done]));
        }
      },
      beforeEvaluation: () => loaded(),
      beforeReturn: () => loaded(),
      beforeEnd: async () => {
        const borrowed = this.#borrowed.get(job);
        if (borrowed) await unlessAborted(attempt.over, borrowed).catch(() => undefined);
      },
    };
  }

  #ancestorsIn({ frontendInputs }: GatewaySolveRequest, { owner, group }: Job): Result[] {
    const inputs = Object.values(frontendInputs).map(lastStepOf);
    if (inputs.length === 0) return [];
    const isOwn = (job: Job): boolean => job.owner === owner && job.group.trust === group.trust;
    const own = [...this.#results].flatMap(([job, results]) => (isOwn(job) ? results : []));
    const parents = own.filter((result) => inputs.includes((result.lastStep ??= lastStepOf(result.definition))));
    return [...new Set(parents.flatMap((parent) => [...parent.ancestors, parent]))];
  }
}

/** After a retry the client's order, in which a parent is evaluated before its children, no longer holds. */
function isLoadedFor({ job, slot }: Attempt, { job: parent }: Result): boolean {
  const [first, retry] = parent.attempts;
  return parent === job || (first?.slot.daemon === slot.daemon && !retry && job.attempts.length === 1);
}

/**
 * Only the parent's directories, unless a step asks for secrets: the rest is left to the child, which may find it in a
 * remote cache. Never rejects. All stays loaded until the attempt is over, so the child meets any error itself.
 */
async function standIn({ job, definition, sourcePolicies }: Result, attempt: Attempt): Promise<void> {
  try {
    const needed = asksForSecrets(definition) ? [definition] : directoriesFrom(job.solve.session, definition);
    if (needed.length === 0) return;
    await attempt.useSessions([...sessionsOf(job.solve), ...sessionsIn(definition)]);
    const build = new OwnBuild(attempt.slot.link, attempt.over, onBehalfOf(job.solve));
    await Promise.allSettled(needed.map((steps) => build.solve({ definition: steps, sourcePolicies })));
  } catch {
    return;
  }
}
