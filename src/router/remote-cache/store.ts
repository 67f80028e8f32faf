import { LRUCache } from 'lru-cache';
import type { Logger } from '../../telemetry/logger.ts';
import type { Metrics } from '../metrics.ts';

export type Operation = 'import' | 'export';

/** A build waits for its import, through all the retries of a cloud SDK. So after one fails, the next are left out. */
const restAfterImportMs = 30_000;
const maxNames = 10_000;

/** What a router has learnt of one remote cache. */
export class Store {
  readonly #log: Logger;
  readonly #metrics: Metrics;
  /** Names whose last export holds all that has been built since. */
  readonly #current = new LRUCache<string, true>({ max: maxNames });
  #restingUntil = 0;
  #exportFailed = false;

  constructor(log: Logger, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  get resting(): boolean {
    return Date.now() < this.#restingUntil;
  }

  /** The last export that ran after its build failed, and that build could not be told. */
  get exportFailed(): boolean {
    return this.#exportFailed;
  }

  isCurrent(name: string): boolean {
    return this.#current.has(name);
  }

  setCurrent(name: string, current: boolean): void {
    if (current) this.#current.set(name, true);
    else this.#current.delete(name);
  }

  /** `shared`: the fault is not in one client's login, so the next build would meet it too. */
  failed(operation: Operation, fault: { key: string; error: string; shared: boolean }): void {
    this.#log.warn(`cache ${operation} failed`, { key: fault.key, error: fault.error.slice(0, 1000) });
    this.#metrics.remoteCacheFailures.inc({ operation });
    if (operation === 'export') this.count('failed');
    if (!fault.shared) return;
    if (operation === 'import') this.#restingUntil = Date.now() + restAfterImportMs;
    else this.#exportFailed = true;
  }

  exported(fields: { key: string; builder: string; name: string }): void {
    [this.#restingUntil, this.#exportFailed] = [0, false];
    this.count('exported');
    this.#log.info('cache exported', fields);
  }

  count(result: 'exported' | 'failed' | 'skipped' | 'merged' | 'dropped'): void {
    this.#metrics.remoteCacheExports.inc({ result });
  }
}
