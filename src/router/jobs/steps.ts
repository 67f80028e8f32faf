import type { StatusResponse_Vertex as Vertex } from '../../buildkit/messages.ts';

/** A tally of a build's steps. Sources, which have no inputs, are not steps: they "run" in every build. */
export class Steps {
  readonly #cached = new Map<string, boolean>();

  get total(): number {
    return this.#cached.size;
  }

  get cached(): number {
    return [...this.#cached.values()].filter(Boolean).length;
  }

  wasCached(digest: string): boolean {
    return this.#cached.get(digest) === true;
  }

  /** The last word on a step counts: one that hashes its inputs starts before it is known to be cached. */
  see({ digest, inputs, started, cached }: Vertex): void {
    if (started && inputs.length > 0) this.#cached.set(digest, cached);
  }
}
