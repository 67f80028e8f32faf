import { LRUCache } from 'lru-cache';
import { chainsOf } from '../../buildkit/cache-manifest.ts';
import type { Logger } from '../../telemetry/logger.ts';
import { startAtZero, type CounterFactory, type GroupCounter } from '../../telemetry/metrics.ts';
import { warmerOf, type BuilderGroup } from '../placement/group.ts';
import { newHomeFor } from '../placement/place.ts';
import { heldPartsOf } from './chains.ts';
import { explain } from './explain.ts';
import { GaveWay, hasBuild, type Place } from './give-way.ts';
import { copyChains } from './layers.ts';
import { WarmCopy, type Order } from './warm-copy.ts';
import { Debts, type Debt } from './warm-debts.ts';

const layersTimeoutMs = 10 * 60_000;
/** Looking at a builder's mounts takes time, and locks them. So it is not done for each build. */
const lookAgainMs = 600_000;

const idOf = (key: string, { daemon }: Place): string => JSON.stringify([daemon.spec.uid, key]);

interface Parts {
  group: BuilderGroup;
  groups: () => BuilderGroup[];
  patienceMs: () => number;
  counter: CounterFactory;
  log: Logger;
}

/** The copies that one untrusted group gets. They are made ahead of its builds where possible, and wake no builder. */
export class WarmUps {
  readonly debts = new Debts();
  /** Those of cache mounts that are under way. */
  readonly copies = new Set<WarmCopy>();

  /** Each builder and repo that is known to need no first copy. */
  readonly #settled = new LRUCache<string, true>({ max: 50_000, ttl: lookAgainMs });
  readonly #parts: Parts;
  readonly #results: GroupCounter<'result'>;
  readonly #bytes: GroupCounter;

  constructor(parts: Parts) {
    const { counter } = (this.#parts = parts);
    this.#results = counter('bkpool_warm_ups_total', "Copies of a repo's cache mounts for untrusted builds.", 'result');
    startAtZero(this.#results, 'result', ['copied', 'stopped', 'failed']);
    this.#bytes = counter('bkpool_warm_up_bytes_total', 'Bytes of cache mounts and layers that were copied for them.');
  }

  /** The trusted builder that has the repo's cache mounts, if it is up. */
  #sourceOf(key: string): Place | undefined {
    const group = warmerOf(this.#parts.group, this.#parts.groups());
    if (!group) return undefined;
    const { routes, fleet } = group;
    const route = routes.get(key);
    // Where homes are not recorded, a router that has just started knows of none, and the ring is what placed the repo.
    const home = route?.cacheAt ?? route?.builder ?? (routes.recording ? undefined : fleet.ring.choicesFor(key)[0]);
    const daemon = fleet.daemon(home ?? '');
    return daemon?.up ? { group, daemon } : undefined;
  }

  /** For a build that is about to run there. */
  copyIfDue(key: string, target: Place): void {
    const source = this.#sourceOf(key);
    if (!source || !haveMountsByRepo(source.group, target.group) || this.#parts.patienceMs() === 0) return;
    const refresh = this.debts.takeMounts(key);
    if (refresh || !this.#settled.has(idOf(key, target))) this.#copy({ key, source, target, refresh });
  }

  /** After a prune. */
  lookAgain(): void {
    this.#settled.clear();
  }

  #copy(order: Omit<Order, 'patienceMs'>): WarmCopy {
    const copy = new WarmCopy({ ...order, patienceMs: this.#parts.patienceMs() });
    this.copies.add(copy);
    this.#settled.set(idOf(order.key, order.target), true);
    void copy.ended.then(({ mounts, bytes, error }) => {
      const { key, source, target } = order;
      const fields = { key, from: source.daemon.name, to: target.daemon.name, mounts, bytes };
      this.copies.delete(copy);
      this.#bytes.inc({}, bytes);
      if (error instanceof GaveWay) {
        this.debts.add({ key, mounts: true });
        this.#results.inc({ result: 'stopped' });
        this.#parts.log.debug('a copy for untrusted builds gave way', { ...fields, why: error.message });
      } else if (error) {
        this.#results.inc({ result: 'failed' });
        this.#parts.log.warn('cache mounts not copied for untrusted builds', { ...fields, error: explain(error) });
      } else if (mounts > 0) {
        this.#results.inc({ result: 'copied' });
        this.#parts.log.info('cache mounts copied for untrusted builds', fields);
      }
    });
    return copy;
  }

  /** Begins on the next debt that can be paid now. */
  advance(): void {
    const { debts } = this;
    for (const debt of debts.paying ? [] : debts.due(Date.now())) {
      const { key } = debt;
      const source = this.#sourceOf(key);
      const target = source && this.#homeOf(key);
      if (!source || !target || this.#isBusy(key, source, target)) continue;
      debts.remove(debt);
      debts.paying = true;
      return void this.#pay(debt, source, target).finally(() => (debts.paying = false));
    }
  }

  #isBusy(key: string, source: Place, target: Place): boolean {
    const isBeingCopied =
      [...this.copies].some(({ order }) => order.key === key) ||
      target.group.reservations.isCopied('mounts', target.daemon.name, key);
    return isBeingCopied || hasBuild(source, key) || hasBuild(target, key);
  }

  /** A repo that no pull request has built yet gets its home now. */
  #homeOf(key: string): Place | undefined {
    const { group } = this.#parts;
    const { fleet, routes, dispatcher } = group;
    const route = routes.get(key);
    const chosen = (): string | undefined =>
      routes.recording ? newHomeFor(key, dispatcher.snapshot()) : fleet.ring.choicesFor(key)[0];
    const daemon = fleet.daemon((route && fleet.builders.has(route.builder) ? route.builder : chosen()) ?? '');
    if (!daemon?.up || dispatcher.handingOver?.(key)) return undefined;
    if (route?.builder !== daemon.name && !route?.pinned) routes.noteBuild(key, daemon.name, Date.now());
    return { group, daemon };
  }

  async #pay({ key, mounts, layers }: Debt, source: Place, target: Place): Promise<void> {
    if (mounts && haveMountsByRepo(source.group, target.group)) {
      const beganAt = Date.now();
      await this.#copy({ key, source, target, refresh: true }).ended;
      this.debts.rest(key, Date.now() - beganAt, Date.now());
    }
    for (const built of layers.values()) {
      const from = source.group.fleet.daemon(built.builder);
      if (!from?.up || !target.daemon.up) continue;
      const fields = { key, from: from.name, to: target.daemon.name };
      const signal = AbortSignal.any([AbortSignal.timeout(layersTimeoutMs), from.leaving, target.daemon.leaving]);
      const { helperImage } = target.group.config.cache.mounts;
      try {
        const bytes = await from.use(async (link) => {
          const chains = await heldPartsOf(chainsOf(built), link, signal);
          return copyChains(chains, { source: link, target: target.daemon, helperImage }, signal);
        });
        this.#bytes.inc({}, bytes);
        this.#parts.log.info('layers copied for untrusted builds', { ...fields, bytes });
      } catch (error) {
        this.#parts.log.warn('layers not copied for untrusted builds', { ...fields, error: explain(error) });
      }
    }
  }
}

/** Mounts that all repos share belong to none. */
const haveMountsByRepo = (...groups: BuilderGroup[]): boolean =>
  groups.every(({ config }) => config.cache.mounts.scope === 'Repo');
