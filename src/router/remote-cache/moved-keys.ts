import { LRUCache } from 'lru-cache';
import type { Logger } from '../../telemetry/logger.ts';
import { onAbort } from '../../util/abort.ts';
import type { Attempt, Feature, Hooks } from '../jobs/feature.ts';
import type { BuiltLayers, LayerBook } from '../routes/layer-book.ts';
import type { BackgroundExports } from './background-exports.ts';
import { BuildCache } from './build-cache.ts';
import { ExportQueue } from './export-queue.ts';
import { isAtHome, movesKeys, ranSteps, repoOf, type KeysForMoves } from './keys-for-moves.ts';
import { borrow, quietBackend } from './lending.ts';
import { namesOf, type CacheNames } from './names.ts';
import { Store } from './store.ts';

const maxNames = 50_000;

interface Parts {
  layers: LayerBook;
  keys: KeysForMoves;
  background: BackgroundExports;
  log: Logger;
}

/**
 * Tells a new home which steps made the layers that have come along. A builder learns only the keys of the results that
 * it loads, which for a build with no change is just the last. So builds import until one has run a step.
 */
export class MovedKeys implements Feature {
  readonly #parts: Parts;
  readonly #store: Store;
  /** For each name, the repo's last change of builder after which nothing is left to import. */
  readonly #settled = new LRUCache<string, string>({ max: maxNames });

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#store = new Store(parts.log.child({ for: 'a new home' }), {});
  }

  onAttempt(attempt: Attempt): Hooks | undefined {
    const { job, group, over } = attempt;
    if (job.solve.internal || !movesKeys(group) || group.config.cache.remote || !isAtHome(attempt)) return undefined;
    const switchedAt = group.routes.get(job.repo.key)?.switchedAt;
    const names = switchedAt && namesOf(attempt);
    if (!names || this.#settled.get(names.own) === switchedAt) return undefined;

    const settle = (): unknown => this.#settled.set(names.own, switchedAt);
    onAbort(over, () => job.ending && !job.ending.error && ranSteps(attempt) && settle());
    const find = async (): Promise<BuiltLayers | undefined> => {
      const built = await this.#fromElsewhere(attempt, names);
      if (built) this.#parts.keys.noteImport(attempt, names, built);
      else settle();
      return built;
    };
    return new BuildCache({
      ...{ attempt, names, backend: quietBackend, store: this.#store, background: this.#parts.background },
      queue: new ExportQueue(),
      // The builder has these layers already, so a build that shares a step cannot be handed one that never comes.
      importing: new Set(),
      borrow: () => borrow({ attempt, find }),
    });
  }

  async #fromElsewhere(attempt: Attempt, { read }: CacheNames): Promise<BuiltLayers | undefined> {
    const current = await this.#parts.layers.currentOf(repoOf(attempt));
    const built = read.map((name) => current.get(name)).find(Boolean);
    return built?.builder === attempt.slot.daemon.name ? undefined : built;
  }
}
