import type { RemoteCache as Settings } from '../../api/cache.ts';
import type { Logger } from '../../telemetry/logger.ts';
import type { Job } from '../build/job.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Metrics } from '../metrics.ts';
import { BuildCache } from './build-cache.ts';
import { cacheName, entryFor } from './entries.ts';
import { ExportQueue } from './export-queue.ts';
import { Store } from './store.ts';

/** The pool's shared cache of layers. */
export class RemoteCache {
  readonly exports = new ExportQueue();
  readonly #parts: { fleet: Fleet; log: Logger; metrics: Metrics };
  #known: { settings: string; store: Store } | undefined;

  constructor(parts: { fleet: Fleet; log: Logger; metrics: Metrics }) {
    this.#parts = parts;
  }

  forBuild(job: Job, daemon: Daemon, settings: Settings | undefined): BuildCache | undefined {
    if (!settings) return undefined;
    const { fleet, log, metrics } = this.#parts;
    // What we know of one store says nothing of another.
    const json = JSON.stringify(settings);
    if (this.#known?.settings !== json) this.#known = { settings: json, store: new Store(log, metrics) };

    const name = cacheName(job.repo.key, job.solve.frontendAttrs, fleet.architecture);
    const target = { name, entry: entryFor(settings, name), mode: settings.mode };
    return new BuildCache(job, daemon, target, this.#known.store, this.exports);
  }
}
