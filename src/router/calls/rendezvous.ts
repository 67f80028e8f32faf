/** Lets a call wait for the one that explains it, whichever of the two comes first. */
export class Rendezvous<T> {
  readonly #present = new Map<string, T>();
  readonly #waiting = new Map<string, Set<(value: T) => void>>();

  get(id: string): T | undefined {
    return this.#present.get(id);
  }

  arrive(id: string, value: T): void {
    this.#present.set(id, value);
    for (const take of this.#waiting.get(id) ?? []) take(value);
  }

  /** Unless another has taken its id since. */
  leave(id: string, value: T): void {
    if (this.#present.get(id) === value) this.#present.delete(id);
  }

  /** Gives nothing once the time is up, or the signal has aborted. */
  wait(id: string, signal: AbortSignal, limitMs?: number): Promise<T | undefined> {
    if (this.#present.has(id) || signal.aborted) return Promise.resolve(this.#present.get(id));
    return new Promise((resolve) => {
      const waiters = this.#waiting.get(id) ?? new Set();
      const take = (value?: T): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', giveUp);
        if (waiters.delete(take) && waiters.size === 0) this.#waiting.delete(id);
        resolve(value);
      };
      const giveUp = (): void => take();
      const timer = limitMs === undefined ? undefined : setTimeout(giveUp, limitMs);
      signal.addEventListener('abort', giveUp);
      this.#waiting.set(id, waiters.add(take));
    });
  }
}
