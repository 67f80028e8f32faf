import type { Registry } from 'prom-client';
import type { KubeClient } from '../kube/client.ts';
import { isConflict } from '../kube/errors.ts';
import { EventRecorder } from '../kube/event-recorder.ts';
import { WorkQueue } from '../kube/work-queue.ts';
import { messageOf, type Logger } from '../telemetry/logger.ts';
import { reconcileMetrics, type Outcome } from './metrics.ts';
import { poolMetrics } from './pool-metrics.ts';
import type { Context, Installation } from './reconcilers/pass.ts';
import { reconcilePool } from './reconcilers/pool.ts';
import { Store } from './store.ts';

export interface ControllerOptions extends Installation {
  /** Every namespace, when empty. */
  namespaces: string[];
  log: Logger;
  registry: Registry;
}

/** A pass mostly waits for others. Many at once keep a few pools with silent routers from delaying the rest. */
const concurrency = 64;

const unlistedMs = 250;

/** Runs one pass per changed pool. It remembers nothing that it cannot read again, so it may die at any moment. */
export class Controller {
  readonly #context: Context;
  readonly #queue: WorkQueue;
  readonly #record: ReturnType<typeof reconcileMetrics>;

  constructor(client: KubeClient, { namespaces, log, registry, ...installation }: ControllerOptions) {
    const store = new Store(client, { namespaces, log, onChange: (pool) => this.#queue.add(pool) });
    const events = new EventRecorder(client, log);
    this.#context = { client, store, events, memories: new Map(), log, ...installation };
    this.#record = reconcileMetrics(registry);
    poolMetrics(registry, store);
    this.#queue = new WorkQueue({
      concurrency,
      work: (pool) => this.#work(pool),
      onError: (pool, error) =>
        log[isConflict(error) ? 'debug' : 'warn']('a pass failed, and will be tried again', {
          pool,
          error: messageOf(error),
        }),
    });
  }

  /** Resolves once everything that it may read has been listed. */
  start(): Promise<void> {
    return this.#context.store.start();
  }

  async stop(): Promise<void> {
    const idle = this.#queue.stop();
    this.#context.store.stop();
    await idle;
  }

  async #work(pool: string): Promise<void> {
    if (!this.#context.store.knows(pool)) return this.#queue.addAfter(pool, unlistedMs);
    const began = performance.now();
    let outcome: Outcome = 'error';
    try {
      const result = await reconcilePool(this.#context, pool);
      outcome = result.outcome;
      if (result.againInMs !== undefined) this.#queue.addAfter(pool, result.againInMs);
    } finally {
      this.#record(outcome, (performance.now() - began) / 1000);
    }
  }
}
