import type { RemoteCache as Settings } from '../../api/cache.ts';
import type { Logger } from '../../telemetry/logger.ts';
import type { CounterFactory } from '../../telemetry/metrics.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Attempt, Feature } from '../jobs/feature.ts';
import { warmedBy, warmerOf, type BuilderGroup } from '../placement/group.ts';
import type { LayerBook } from '../routes/layer-book.ts';
import { noBackend, remoteBackend } from './backend.ts';
import { BackgroundExports } from './background-exports.ts';
import { BuildCache } from './build-cache.ts';
import type { BuildImport } from './build-import.ts';
import { ExportQueue } from './export-queue.ts';
import { remoteCacheGuard } from './guard.ts';
import { KeysForMoves } from './keys-for-moves.ts';
import { borrow, lendingBackend } from './lending.ts';
import { MovedKeys } from './moved-keys.ts';
import { namesOf } from './names.ts';
import { remoteMetrics, Store, type Metrics } from './store.ts';

interface Parts {
  group: BuilderGroup;
  groups: () => BuilderGroup[];
  layers: LayerBook;
  counter: CounterFactory;
  log: Logger;
}

/** All that imports and exports layers for one group. */
export function remoteCacheFeatures(parts: Parts): Feature[] {
  const background = new BackgroundExports(parts.group.reservations);
  const stores = (): Settings[] => parts.groups().flatMap(({ config }) => config.cache.remote ?? []);
  const keys = new KeysForMoves(parts);
  return [
    remoteCacheGuard(stores),
    new RemoteCache(parts, background, keys),
    lending(parts, background),
    new MovedKeys({ ...parts, background, keys }),
    keys,
  ];
}

/** The group's shared cache of layers. An untrusted group also imports what a trusted one lends it. */
class RemoteCache implements Feature {
  readonly #parts: Parts;
  readonly #metrics: Metrics;
  readonly #queue = new ExportQueue();
  readonly #background: BackgroundExports;
  readonly #keys: KeysForMoves;
  readonly #importing = new WeakMap<Daemon, Set<BuildImport>>();
  #known: { settings: string; store: Store } | undefined;

  constructor(parts: Parts, background: BackgroundExports, keys: KeysForMoves) {
    [this.#parts, this.#background, this.#keys] = [parts, background, keys];
    this.#metrics = remoteMetrics(parts.counter);
  }

  async onAttempt(attempt: Attempt): Promise<BuildCache | undefined> {
    const { job, group, slot, over } = attempt;
    const { groups, layers: book } = this.#parts;
    const [{ remote }, lender] = [group.config.cache, warmerOf(group, groups())];
    const lends = warmedBy(group, groups()).length > 0;
    const names = !job.solve.internal && (remote || lender || lends) ? namesOf(attempt) : undefined;
    await this.#background.admit(over, slot.daemon.name, names?.own);
    if (!names || !(remote ?? lender)) return undefined;

    const importing = this.#importing.get(slot.daemon) ?? new Set();
    this.#importing.set(slot.daemon, importing);
    return new BuildCache({
      ...{ attempt, names, importing, queue: this.#queue, background: this.#background },
      backend: remote ? remoteBackend(remote) : noBackend,
      store: this.#storeFor(JSON.stringify(remote ?? null)),
      borrow: lender && (() => borrow({ attempt, lender, find: () => book.find(names.read) })),
      onExported: (result) => this.#keys.followRemote(attempt, names, result),
    });
  }

  beforePrune(builder: string, over: AbortSignal): Promise<void> {
    return this.#background.admitPrune(over, builder);
  }

  settled(): Promise<void> {
    return this.#queue.settled();
  }

  /** What we know of one store says nothing of another. */
  #storeFor(settings: string): Store {
    if (this.#known?.settings !== settings)
      this.#known = { settings, store: new Store(this.#parts.log, this.#metrics) };
    return this.#known.store;
  }
}

/** A second export of each trusted build, while an untrusted group starts from them. */
function lending({ groups, layers, counter, log }: Parts, background: BackgroundExports): Feature {
  const exports = counter('bkpool_warm_up_exports_total', 'Exports of cache keys for untrusted builds.', 'result');
  const [store, queue] = [new Store(log.child({ for: 'untrusted builds' }), { exports }), new ExportQueue()];
  return {
    onAttempt(attempt) {
      if (attempt.job.solve.internal || warmedBy(attempt.group, groups()).length === 0) return undefined;
      const [backend, names] = [lendingBackend(attempt, layers), namesOf(attempt)];
      return new BuildCache({ attempt, backend, names, store, queue, background, importing: new Set() });
    },
    settled: () => queue.settled(),
  };
}
