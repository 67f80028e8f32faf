import type { Registry } from 'prom-client';
import type { RemoteCache as Settings } from '../../api/cache.ts';
import { keyOf, type Clues } from '../../repo-key/index.ts';
import type { Logger } from '../../telemetry/logger.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Attempt, Feature, Job } from '../jobs/feature.ts';
import type { Reservations } from '../placement/reservations.ts';
import { BackgroundExports } from './background-exports.ts';
import { BuildCache } from './build-cache.ts';
import type { BuildImport } from './build-import.ts';
import { ExportQueue } from './export-queue.ts';
import { cacheNames, type CacheNames } from './names.ts';
import { createMetrics, Store, type Metrics } from './store.ts';

interface Parts {
  fleet: Fleet;
  reservations: Reservations;
  settings: () => { remote?: Settings };
  registry: Registry;
  log: Logger;
}

/** The pool's shared cache of layers. */
export class RemoteCache implements Feature {
  readonly #parts: Parts;
  readonly #metrics: Metrics;
  readonly #queue = new ExportQueue();
  readonly #background: BackgroundExports;
  readonly #importing = new WeakMap<Daemon, Set<BuildImport>>();
  #known: { settings: string; store: Store } | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#metrics = createMetrics(parts.registry);
    this.#background = new BackgroundExports(parts.reservations);
  }

  async onAttempt(attempt: Attempt): Promise<BuildCache | undefined> {
    const { job, slot, over } = attempt;
    const settings = job.solve.internal ? undefined : this.#parts.settings().remote;
    const names = settings && this.#namesOf(job);
    await this.#background.admit(over, slot.daemon.name, names?.own);
    if (!settings || !names) return undefined;

    const importing = this.#importing.get(slot.daemon) ?? new Set();
    this.#importing.set(slot.daemon, importing);
    const [store, queue, background] = [this.#storeFor(settings), this.#queue, this.#background];
    return new BuildCache({ attempt, settings, names, store, importing, queue, background });
  }

  beforePrune(builder: string, over: AbortSignal): Promise<void> {
    return this.#background.admitPrune(over, builder);
  }

  settled(): Promise<void> {
    return this.#queue.settled();
  }

  #namesOf({ repo, clues, solveClues, solve }: Job): CacheNames {
    const former = { key: formerKeyOf(solveClues), options: solve.frontendAttrs };
    const build = { key: repo.key, options: clues.attrs, imageNames: clues.imageNames, former };
    return cacheNames(build, this.#parts.fleet.architecture);
  }

  /** What we know of one store says nothing of another. */
  #storeFor(settings: Settings): Store {
    const json = JSON.stringify(settings);
    if (this.#known?.settings !== json)
      this.#known = { settings: json, store: new Store(this.#parts.log, this.#metrics) };
    return this.#known.store;
  }
}

/** The key as release 0.1.0 found it, which named its remote caches. */
function formerKeyOf(clues: Clues): string {
  const repo = keyOf({ ...clues, attrs: { ...clues.attrs, 'input:context': '', contextkey: 'context' } });
  return 'key' in repo ? repo.key : clues.clientName;
}
