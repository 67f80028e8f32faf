import { LRUCache } from 'lru-cache';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import { startAtZero, type CounterFactory, type GroupCounter } from '../../telemetry/metrics.ts';

export type Operation = 'import' | 'export';

/** So that only one build in this time waits to find out that the store is still silent. */
const restMs = 30_000;
const maxNames = 10_000;

/** The builder that last built under a name. */
export interface LastBuild {
  /** It is kept on the builder's volume, and so goes with that. */
  workerId: string;
  /** Some of the layers. A prune or a collection takes them with the rest. */
  blobs: string[];
  /** Its result came from the store, which may have stages that the builder has yet to hear of. */
  partial: boolean;
}

interface Known {
  /** The export that holds all that has been built since. */
  upToDateWith?: object;
  /** Its last export had to make way for a build. */
  cutShort?: boolean;
  /** One of its blobs is corrupt. */
  spare?: boolean;
  lastBuild?: LastBuild;
}

export interface Metrics {
  exports?: GroupCounter<'result'>;
  failures?: GroupCounter<'operation'>;
}

export function remoteMetrics(counter: CounterFactory): Metrics {
  const exports = counter('bkpool_remote_cache_exports_total', 'Exports to the remote cache.', 'result');
  const failures = counter('bkpool_remote_cache_failures_total', 'Failed uses of the remote cache.', 'operation');
  startAtZero(failures, 'operation', ['import', 'export']);
  return { exports, failures };
}

/** What a router has learnt of one remote cache. */
export class Store {
  /** The last export failed. The next build is told at once, since its own export may begin only after it has ended. */
  exportFailed = false;

  readonly #log: Logger;
  readonly #metrics: Metrics;
  readonly #names = new LRUCache<string, Known>({ max: maxNames });
  #restingUntil = 0;

  constructor(log: Logger, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  /** No build waits for it meanwhile. */
  get resting(): boolean {
    return Date.now() < this.#restingUntil;
  }

  rest(): void {
    this.#restingUntil = Date.now() + restMs;
  }

  about(name: string): Known {
    const known = this.#names.get(name) ?? {};
    this.#names.set(name, known);
    return known;
  }

  failed(operation: Operation, key: string, error: unknown): void {
    this.#log.warn(`cache ${operation} failed`, { key, error: messageOf(error).slice(0, 1000) });
    this.#metrics.failures?.inc({ operation });
    if (operation === 'export') this.count('failed');
  }

  exported(fields: { key: string; builder: string; name: string }): void {
    [this.#restingUntil, this.exportFailed] = [0, false];
    this.count('exported');
    this.#log.info('cache exported', fields);
  }

  count(result: 'exported' | 'failed' | 'skipped' | 'merged' | 'dropped'): void {
    this.#metrics.exports?.inc({ result });
  }
}
