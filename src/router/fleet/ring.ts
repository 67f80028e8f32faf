import HashRing from 'hashring';

/** A home, and the builders that stand in for it. Past these, any builder with room is as cold as another. */
const choices = 4;

/** Given for each name: the library's own share is rounded down differently for different numbers of builders. */
const points = { vnodes: 64 };

/** Gives every router the same order of preference for a key, from the builders' names alone. */
export class Ring {
  readonly #ring: HashRing;
  readonly #size: number;

  constructor(names: readonly string[]) {
    this.#size = Math.min(choices, names.length);
    this.#ring = new HashRing(Object.fromEntries([...names].sort().map((name) => [name, points])));
  }

  choicesFor(key: string): string[] {
    // Never get(): its cache takes keys such as "constructor" for its own.
    return this.#size === 0 ? [] : this.#ring.range(key, this.#size);
  }
}
