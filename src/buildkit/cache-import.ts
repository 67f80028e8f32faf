import { within } from '../util/timing.ts';
import type { CacheEntry } from './cache-entries.ts';
import { patienceMs, StoreIsSilent } from './cache-transfers.ts';
import { invalidDefinition } from './llb.ts';
import type { StatusResponse } from './messages.ts';
import type { OwnBuild } from './own-build.ts';

/**
 * Has a build read its caches' manifests before any step depends on them: the daemon's one scheduler would wait for
 * them, and with it every build there. The build's steps then find them in memory.
 */
export class Manifests {
  /** Why some could not be read. */
  readonly errors: string[] = [];

  readonly #read = new Set<string>();
  #onRead: (() => void) | undefined;

  /** Also for ever after, if the store was silent. */
  get awaited(): boolean {
    return this.#onRead !== undefined;
  }

  async read(build: OwnBuild, entries: CacheEntry[]): Promise<void> {
    const allRead = new Promise<true>((resolve) => {
      this.#onRead = () => this.#read.size >= entries.length && resolve(true);
    });
    build.solve({ definition: invalidDefinition, cacheImports: entries }).catch(() => undefined);
    if (!(await within(patienceMs, allRead))) throw new StoreIsSilent();
    this.#onRead = undefined;
  }

  /** For all of the build's progress while they are awaited. */
  see({ vertexes }: StatusResponse): void {
    for (const { digest, completed, error } of vertexes) {
      if (!completed || this.#read.has(digest)) continue;
      this.#read.add(digest);
      if (error) this.errors.push(error);
    }
    this.#onRead?.();
  }
}
