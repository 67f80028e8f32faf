/** Lets a call wait for the one that explains it, whichever of the two comes first. */
export class Rendezvous<T> {
  readonly #offers = new Map<string, T>();
  readonly #waiting = new Set<{ id: string; take: (value: T) => void }>();

  get(id: string): T | undefined {
    return this.#offers.get(id);
  }

  /** The first offer for an id stands. */
  offer(id: string, value: T): void {
    if (this.#offers.has(id)) return;
    this.#offers.set(id, value);
    for (const waiter of this.#waiting) if (waiter.id === id) waiter.take(value);
  }

  withdraw(id: string, value: T): void {
    if (this.#offers.get(id) === value) this.#offers.delete(id);
  }

  /** Gives nothing once the time is up. Rejects when the signal aborts. */
  async wait(id: string, limitMs: number, signal: AbortSignal): Promise<T | undefined> {
    const offered = this.#offers.get(id);
    if (offered !== undefined) return offered;
    signal.throwIfAborted();
    const value = await new Promise<T | undefined>((resolve) => {
      const take = (taken?: T): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', giveUp);
        this.#waiting.delete(waiter);
        resolve(taken);
      };
      const giveUp = (): void => take();
      const waiter = { id, take };
      const timer = setTimeout(giveUp, limitMs);
      signal.addEventListener('abort', giveUp);
      this.#waiting.add(waiter);
    });
    signal.throwIfAborted();
    return value;
  }
}
