import { messageOf, type Logger } from '../../telemetry/logger.ts';

/** Polling, because editors, symlink swaps and network filesystems each defeat a file watch in their own way. */
const everyMs = 500;

/** The last good value of something that is read from files. */
export class Reloading<T> {
  #current: T;
  #fault: string | undefined;
  readonly #listeners: ((value: T) => void)[] = [];

  /** `read` returns the previous value itself when nothing has changed. The first read must succeed. */
  static async start<T>(what: string, read: (previous?: T) => Promise<T>, log: Logger): Promise<Reloading<T>> {
    const reloading = new Reloading<T>(await read());
    const again = (): void =>
      void setTimeout(() => void reloading.#reload(what, read, log).then(again), everyMs).unref();
    again();
    return reloading;
  }

  private constructor(first: T) {
    this.#current = first;
  }

  get current(): T {
    return this.#current;
  }

  onChange(listener: (value: T) => void): void {
    this.#listeners.push(listener);
  }

  async #reload(what: string, read: (previous: T) => Promise<T>, log: Logger): Promise<void> {
    try {
      const next = await read(this.#current);
      this.#fault = undefined;
      if (next === this.#current) return;
      this.#current = next;
      for (const listener of this.#listeners) listener(next);
      log.info(`${what} reloaded`);
    } catch (error) {
      const fault = messageOf(error);
      if (fault !== this.#fault) log.error(`${what} not reloaded: the last good one stays in force`, { error: fault });
      this.#fault = fault;
    }
  }
}
