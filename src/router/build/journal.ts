import type { BuildView } from '../../api/pool-view.ts';
import { Code, errorOf } from '../../buildkit/grpc.ts';
import type { Logger } from '../../telemetry/logger.ts';
import type { Metrics } from '../metrics.ts';
import { describeWait } from '../placement/explain.ts';
import type { Job } from './job.ts';

const maxEnded = 500;

/** This router's builds. Each that ends becomes one log record, and goes into the metrics. */
export class Journal {
  readonly #log: Logger;
  readonly #metrics: Metrics;
  readonly #open = new Set<() => BuildView>();
  readonly #ended: BuildView[] = [];

  constructor(log: Logger, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  get builds(): BuildView[] {
    return [...this.#ended, ...[...this.#open].map((view) => view())];
  }

  follow(job: Job, client: string): void {
    const startedAt = Date.now();
    const view = (): BuildView => viewOf(job, client, startedAt);
    this.#open.add(view);
    job.call.onOver(() => {
      const build = view();
      this.#open.delete(view);
      if (this.#ended.push(build) > maxEnded) this.#ended.shift();
      this.#metrics.observeBuild(build);
      const { state: outcome, ...fields } = build;
      this.#log.info('build', { ...fields, outcome });
    });
  }
}

function viewOf(job: Job, client: string, startedAt: number): BuildView {
  const durationMs = Date.now() - startedAt;
  const { seated, wait } = job.binding ?? {};
  return {
    ref: job.solve.ref.slice(0, 64),
    ...job.repo,
    client,
    ...stateOf(job),
    waitingFor: wait && describeWait(wait),
    builder: seated?.daemon.name,
    placement: seated?.placement,
    home: seated?.home,
    startedAt: new Date(startedAt).toISOString(),
    // The later targets of a bake find their connection seated.
    waitMs: seated ? Math.max(0, seated.since - startedAt) : durationMs,
    durationMs,
    steps: job.steps.total,
    cachedSteps: job.steps.cached,
  };
}

function stateOf({ call, binding }: Job): Pick<BuildView, 'state' | 'error'> {
  if (!call.over.aborted) return { state: binding?.seated ? 'running' : 'waiting' };
  const error = call.trailers && errorOf(call.trailers);
  if (!call.trailers || error?.code === Code.canceled) return { state: 'cancelled' };
  if (!error) return { state: 'succeeded' };
  if (!binding?.seated) return { state: 'refused', error: error.message };
  // A builder's own error is left out: it quotes the build's commands.
  return binding.seated.link.alive ? { state: 'failed' } : { state: 'lost', error: error.message };
}
