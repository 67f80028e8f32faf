import { backoffMs, type Backoff } from '../util/timing.ts';

export interface WorkQueueOptions {
  /** One pass over a key. A throw means: try again, later each time. */
  work: (key: string) => Promise<void>;
  onError: (key: string, error: unknown) => void;
  concurrency: number;
  retry?: Backoff;
}

/** Merges duplicate keys, serves them in order, and never runs two passes over one key at once. */
export class WorkQueue {
  readonly #options: WorkQueueOptions;
  readonly #waiting = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #delayed = new Map<string, { due: number; timer: NodeJS.Timeout }>();
  readonly #failures = new Map<string, number>();
  #dispatchDue = false;
  #stopped = false;

  constructor(options: WorkQueueOptions) {
    this.#options = options;
  }

  /** How many keys wait for their turn. */
  get depth(): number {
    return this.#waiting.size;
  }

  /** A key that is added during its own pass gets another, as that pass may have read too early. */
  add(key: string): void {
    if (this.#stopped) return;
    this.#waiting.add(key);
    this.#dispatchSoon();
  }

  /** Of several delays for one key, the one that ends first holds. */
  addAfter(key: string, delayMs: number): void {
    // Node fires a timer at once if its delay does not fit in 31 bits, which is 25 days.
    const delay = Math.min(Math.max(delayMs, 0), 2 ** 31 - 1);
    const due = Date.now() + delay;
    const earlier = this.#delayed.get(key);
    if (this.#stopped || (earlier && earlier.due <= due)) return;
    clearTimeout(earlier?.timer);
    const timer = setTimeout(() => {
      this.#delayed.delete(key);
      this.add(key);
    }, delay);
    this.#delayed.set(key, { due, timer });
  }

  /** Starts nothing more, and resolves when the running passes have ended. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#waiting.clear();
    for (const { timer } of this.#delayed.values()) clearTimeout(timer);
    await Promise.all(this.#running.values());
  }

  /**
   * One pass begins in each turn of the event loop. A pass that finds nothing to write never waits, so many in a row
   * would keep the process from renewing its Lease. And a burst of changes becomes one pass.
   */
  #dispatchSoon(): void {
    if (this.#dispatchDue) return;
    this.#dispatchDue = true;
    setImmediate(() => {
      this.#dispatchDue = false;
      this.#dispatch();
    });
  }

  #dispatch(): void {
    for (const key of this.#waiting) {
      if (this.#running.size >= this.#options.concurrency) return;
      if (this.#running.has(key)) continue;
      this.#waiting.delete(key);
      const pass = this.#pass(key).finally(() => {
        this.#running.delete(key);
        this.#dispatchSoon();
      });
      this.#running.set(key, pass);
      return this.#dispatchSoon();
    }
  }

  async #pass(key: string): Promise<void> {
    const { work, onError, retry = { firstMs: 250, maxMs: 30_000 } } = this.#options;
    try {
      await work(key);
      this.#failures.delete(key);
    } catch (error) {
      const failures = (this.#failures.get(key) ?? 0) + 1;
      this.#failures.set(key, failures);
      this.addAfter(key, backoffMs(failures, retry));
      onError(key, error);
    }
  }
}
