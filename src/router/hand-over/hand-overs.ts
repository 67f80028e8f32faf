import { savingOf, type Cache } from '../../api/cache.ts';
import { isOwned, mountsUsedIn } from '../../buildkit/llb.ts';
import type { Occurrence } from '../../kube/event-recorder.ts';
import type { Logger } from '../../telemetry/logger.ts';
import { startAtZero, type CounterFactory, type GroupCounter } from '../../telemetry/metrics.ts';
import { onAbort } from '../../util/abort.ts';
import { minimum } from '../../util/minimum.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Attempt, Feature, Hooks } from '../jobs/feature.ts';
import type { Dispatcher } from '../placement/dispatcher.ts';
import type { Reservations } from '../placement/reservations.ts';
import { newHomeFor } from '../placement/place.ts';
import type { Route, RouteBook } from '../routes/route-book.ts';
import { describeHandOver } from '../routes/describe-hand-over.ts';
import { sourceOf } from './due.ts';
import { LayerMoves, type LayerParts } from './layer-moves.ts';
import { giveUp, moveRepo, type Result } from './move.ts';

const everyMs = 500;

interface Parts extends LayerParts {
  fleet: Fleet;
  routes: RouteBook;
  reservations: Reservations;
  dispatcher: Dispatcher;
  settings: () => Cache;
  counter: CounterFactory;
  record: (occurrence: Occurrence) => void;
  log: Logger;
}

/**
 * Makes cache mounts follow their repos. What is owed is read from the routes, so all routers hold a leaving builder
 * back and make builds wait, while one of them copies, and another goes on if that one dies.
 */
export class HandOvers implements Feature {
  readonly #parts: Parts;
  /** The old homes that are being worked on. */
  readonly #busy = new Set<string>();
  readonly #layers: LayerMoves;
  readonly #results: GroupCounter<'result'>;
  readonly #bytes: GroupCounter;
  #leading = (): boolean => false;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { counter } = parts;
    this.#results = counter('bkpool_hand_overs_total', 'Repos whose cache mounts were to follow them.', 'result');
    startAtZero(this.#results, 'result', ['copied', 'failed']);
    const help = 'Bytes of cache mounts and layers that were copied to a new home.';
    this.#bytes = counter('bkpool_hand_over_bytes_total', help);
    this.#layers = new LayerMoves({ ...parts, copiedBytes: this.#bytes });
    parts.dispatcher.handingOver = (key) => this.#sourceOf(parts.routes.get(key)) !== undefined;
  }

  start(leading: () => boolean, closed: AbortSignal): void {
    this.#leading = leading;
    const timer = setInterval(() => leading() && this.#advance(), everyMs).unref();
    onAbort(closed, () => clearInterval(timer));
  }

  /** What a router finishes before it leaves. Another takes up the mounts that it owes, but not the layers. */
  settled(): Promise<void> {
    return this.#layers.settled();
  }

  /** For each builder, how many repos it has yet to hand over. */
  owed(): Map<string, number> {
    const owed = new Map<string, number>();
    for (const route of this.#parts.routes.all) {
      const source = this.#sourceOf(route);
      if (source) owed.set(source.name, (owed.get(source.name) ?? 0) + 1);
    }
    return owed;
  }

  onAttempt({ job }: Attempt): Hooks {
    return {
      onSteps: (request, refs) =>
        this.#learnMounts(
          job.repoOf(request).key,
          refs.map(({ definition }) => definition),
        ),
    };
  }

  /** A builder does not tell with which owner a mount was made. The build's definition does. */
  #learnMounts(key: string, definitions: Uint8Array[]): void {
    const { routes, settings } = this.#parts;
    if (!this.#enabled && !savingOf(settings())) return;
    const uses = definitions.flatMap((definition) => mountsUsedIn(definition, `${namespaceOf(key)}/`));
    routes.noteMounts(key, uses.map(({ mount }) => mount).filter(isOwned));
  }

  get #enabled(): boolean {
    const { handOver, scope } = this.#parts.settings().mounts;
    return handOver && scope === 'Repo';
  }

  #sourceOf(route: Route | undefined): Daemon | undefined {
    return route && this.#enabled ? sourceOf(route, this.#parts.fleet, Date.now()) : undefined;
  }

  #advance(): void {
    const { fleet, routes, reservations, dispatcher } = this.#parts;
    const due = new Map<string, Route[]>();
    for (const route of routes.all) {
      const { key, builder, cacheAt = builder } = route;
      if (!fleet.builders.has(builder)) {
        const home = this.#sourceOf(route) && newHomeFor(key, dispatcher.snapshot());
        if (home) routes.save({ ...route, builder: home });
      } else if (cacheAt !== builder && fleet.daemon(builder)?.up && !this.#busy.has(cacheAt)) {
        // A build that still runs at the old home has yet to write to the mounts.
        if (reservations.occupancy.buildersRunning(key).includes(cacheAt)) continue;
        due.set(cacheAt, [...(due.get(cacheAt) ?? []), route]);
      }
    }
    for (const [from, moving] of due) {
      this.#busy.add(from);
      const copied = this.#moveAll(from, moving).finally(() => this.#busy.delete(from));
      const source = fleet.daemon(from);
      if (source && this.#enabled) this.#layers.follow(source, copied);
    }
  }

  /** Gives the repos that it has dealt with. */
  async #moveAll(from: string, moving: Route[]): Promise<Route[]> {
    const { reservations } = this.#parts;
    const moved: Route[] = [];
    for (const left = new Set(moving); this.#leading();) {
      // First a repo whose build is waiting, then the one that was built last.
      const wanted = new Set([...reservations.occupancy.waiting].map(({ key }) => key));
      const route = minimum([...left], ({ key, lastBuildAt }) => (wanted.has(key) ? -Infinity : -lastBuildAt));
      if (!route) break;
      left.delete(route);
      const result = await this.#move(route, from);
      if (!result || !this.#isDue(route)) continue;
      this.#finish(route.key, from, result);
      moved.push(route);
    }
    return moved;
  }

  async #move(route: Route, from: string): Promise<Result | undefined> {
    const { fleet, settings } = this.#parts;
    const [source, target] = [fleet.daemon(from), fleet.daemon(route.builder)];
    if (!target?.up || !this.#isDue(route)) return undefined;
    if (!this.#enabled) return { mounts: 0, bytes: 0 };
    const move = { repo: { ...route, helperImage: settings().mounts.helperImage }, target };
    if (!source?.spec.ready) return giveUp(move, `${from} is not running`);
    if (source.stuck) return giveUp(move, `${from} makes no progress`);
    const names = new Set([route.lastBuilder ?? from, ...fleet.ring.choicesFor(route.key)]);
    const others = fleet.daemons.filter((one) => one.up && names.has(one.name) && one !== source && one !== target);
    return moveRepo({ ...move, source, others, due: () => this.#isDue(route) });
  }

  /** A person, or another router, may have been quicker. */
  #isDue({ key, builder, cacheAt }: Route): boolean {
    const current = this.#parts.routes.get(key);
    return current?.builder === builder && current.cacheAt === cacheAt;
  }

  #finish(key: string, from: string, { kept, ...result }: Result): void {
    const { routes, record, log } = this.#parts;
    const route = routes.get(key);
    if (!route) return;
    const to = route.builder;
    if (result.mounts === 0 && !result.error) {
      if (kept) log.info('cache mounts stay as they are: the new home used them last', { key, from, to, kept });
      return routes.save({ ...route, cacheAt: to });
    }

    const handOver = { from, to, at: new Date().toISOString(), ...result };
    routes.save({ ...route, cacheAt: to, handOver });
    this.#results.inc({ result: result.error ? 'failed' : 'copied' });
    this.#bytes.inc({}, result.bytes);
    const message = `${key} moved to ${to}; ${describeHandOver(handOver)}`;
    if (result.error) {
      log.warn('cache mounts not handed over', { key, from, to, ...result });
      record({ type: 'Warning', reason: 'HandOverFailed', message });
    } else {
      log.info('cache mounts handed over', { key, from, to, kept, ...result });
      record({ type: 'Normal', reason: 'HandedOver', message });
    }
  }
}
