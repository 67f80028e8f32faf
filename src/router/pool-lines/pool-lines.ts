/** The `[pool]` lines of a build's output: why it waits, where it went, and why it starts again. */
import type { Routing } from '../../api/routing.ts';
import { onAbort } from '../../util/abort.ts';
import type { Attempt, Feature, Job, Note } from '../jobs/feature.ts';
import { describeWait } from '../placement/explain.ts';
import { describeHandOver } from '../routes/describe-hand-over.ts';

const lookEveryMs = 500;
const remindEveryMs = 10_000;
const whenTimeIsUp = {
  home: 'tries another builder',
  'hand-over': 'goes on without them',
  resume: 'goes on regardless',
  room: 'gives up',
  builder: 'gives up',
  client: 'gives up',
};

/** The step that shows a wait. */
interface Waiting {
  note: Note;
  remindAt: number;
}

export class PoolLines implements Feature {
  readonly #routing: () => Routing;
  readonly #jobs = new Map<Job, Waiting | undefined>();

  constructor(routing: () => Routing) {
    this.#routing = routing;
    setInterval(() => this.#jobs.forEach((_, job) => this.#narrate(job)), lookEveryMs).unref();
  }

  onJob(job: Job): void {
    this.#jobs.set(job, undefined);
    onAbort(job.over, () => {
      this.#complete(job);
      this.#jobs.delete(job);
    });
  }

  onAttempt(attempt: Attempt): undefined {
    const { job } = attempt;
    this.#complete(job);
    if (this.#routing().announce && !job.solve.internal) say(job, announcement(attempt));
  }

  onLoss: Feature['onLoss'] = (job, { builder, then, retries }) => {
    if (then !== 'retry') return;
    say(
      job,
      `${builder} was lost; the build of ${job.repo.key} starts again (retry ${job.attempts.length} of ${retries})`,
    );
  };

  /** One step for each reason to wait. */
  #narrate(job: Job): void {
    const [{ wait }, now] = [job, Date.now()];
    const text = wait && `waiting for ${describeWait(wait)}`;
    if (text !== this.#jobs.get(job)?.note.text) this.#complete(job);
    if (!wait || !text) return;
    const waiting = this.#jobs.get(job) ?? { note: { text, startedAt: now }, remindAt: now };
    this.#jobs.set(job, waiting);
    if (now < waiting.remindAt) return;
    waiting.remindAt += remindEveryMs;
    const seconds = (ms: number): number => Math.max(0, Math.round(ms / 1000));
    const [waited, left] = [seconds(now - waiting.note.startedAt), seconds(wait.until - now)];
    job.note({ ...waiting.note, line: `waited ${waited}s; ${whenTimeIsUp[wait.waitFor]} in ${left}s` });
  }

  #complete(job: Job): void {
    const waiting = this.#jobs.get(job);
    if (!waiting) return;
    job.note({ ...waiting.note, completedAt: Date.now() });
    this.#jobs.set(job, undefined);
  }
}

const say = (job: Job, text: string): void => job.note({ text, startedAt: Date.now(), completedAt: Date.now() });

function announcement({ job: { repo }, slot: { daemon, placement, handOver } }: Attempt): string {
  const advice = 'no repo was named: set the build argument BUILDKIT_POOL_ROUTE to give it a cache of its own';
  const parts = [
    `${repo.key}: ${daemon.name} (${placement})`,
    handOver && describeHandOver(handOver),
    repo.source === 'client' && advice,
  ];
  return parts.filter(Boolean).join('; ');
}
