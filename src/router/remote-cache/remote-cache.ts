import type { RemoteCache as Settings } from '../../api/cache.ts';
import type { Logger } from '../../telemetry/logger.ts';
import type { Job } from '../build/job.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Metrics } from '../metrics.ts';
import type { Seat } from '../placement/dispatcher.ts';
import type { Ledger } from '../placement/ledger.ts';
import { BackgroundExports } from './background-exports.ts';
import { BuildCache } from './build-cache.ts';
import type { BuildImport } from './build-import.ts';
import { ExportQueue } from './export-queue.ts';
import { cacheNames, type CacheNames } from './names.ts';
import { Store } from './store.ts';

interface Parts {
  fleet: Fleet;
  ledger: Ledger;
  settings: () => Settings | undefined;
  log: Logger;
  metrics: Metrics;
}

/** The pool's shared cache of layers. */
export class RemoteCache {
  readonly queue = new ExportQueue();
  readonly background: BackgroundExports;
  readonly #parts: Parts;
  readonly #importing = new WeakMap<Daemon, Set<BuildImport>>();
  #known: { settings: string; store: Store } | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.background = new BackgroundExports(parts.ledger);
  }

  /** Resolves when the build may begin, with the cache's part in it, if it has one. */
  async admit(job: Job, seat: Seat): Promise<BuildCache | undefined> {
    const { daemon } = seat;
    const settings = job.solve.internal ? undefined : this.#parts.settings();
    const names = settings && this.#namesOf(job);
    await this.background.admit(job.call, daemon.name, names?.own);
    if (!settings || !names) return undefined;

    const importing = this.#importing.get(daemon) ?? new Set();
    this.#importing.set(daemon, importing);
    const { queue, background } = this;
    return new BuildCache({
      job,
      seat,
      settings,
      names,
      store: this.#storeFor(settings),
      importing,
      queue,
      background,
    });
  }

  #namesOf({ repo, clues, formerKey, solve }: Job): CacheNames {
    const former = { key: formerKey, options: solve.frontendAttrs };
    const build = { key: repo.key, options: clues.attrs, imageNames: clues.imageNames, former };
    return cacheNames(build, this.#parts.fleet.architecture);
  }

  /** What we know of one store says nothing of another. */
  #storeFor(settings: Settings): Store {
    const json = JSON.stringify(settings);
    if (this.#known?.settings !== json)
      this.#known = { settings: json, store: new Store(this.#parts.log, this.#parts.metrics) };
    return this.#known.store;
  }
}
