/** What must be saved before a builder goes with its disk. Every router sees to all of it, so any of them may die. */
import type { Daemon } from '../../fleet/daemon.ts';
import type { Route, RouteBook } from '../../routes/route-book.ts';
import type { Outcome } from './save.ts';

/** Of one repo. A drain must not wait for a store that is down. */
const maxTries = 4;
const maxFailuresInARow = 5;

interface Stop {
  beganAt: number;
  tries: Map<string, number>;
  failures: number;
}

export class Stops {
  readonly #routes: Pick<RouteBook, 'all'>;
  /** By the signal of the builder's leaving, since a drain can be called off and begun again. */
  readonly #stops = new WeakMap<AbortSignal, Stop>();

  constructor(routes: Pick<RouteBook, 'all'>) {
    this.#routes = routes;
  }

  /** The keys, the last built first. */
  owedBy({ name, spec: { ephemeral, draining, ready }, leaving }: Pick<Daemon, 'name' | 'spec' | 'leaving'>): string[] {
    if (!ephemeral || !draining || !ready) return [];
    const stop = this.#stops.get(leaving) ?? { beganAt: Date.now(), tries: new Map<string, number>(), failures: 0 };
    this.#stops.set(leaving, stop);
    if (stop.failures >= maxFailuresInARow) return [];
    // A save is read between builds, and none begins there any more: so one from after the drain began misses none.
    const isSaved = ({ saved, saveError }: Route): boolean =>
      saved?.from === name && !saveError && Date.parse(saved.at) > stop.beganAt;
    return this.#routes.all
      .filter((route) => (route.cacheAt ?? route.builder) === name && (stop.tries.get(route.key) ?? 0) < maxTries)
      .filter((route) => !isSaved(route))
      .sort((a, b) => b.lastBuildAt - a.lastBuildAt)
      .map(({ key }) => key);
  }

  tried(
    { leaving }: Pick<Daemon, 'leaving'>,
    key: string,
    { error, isUnfinished }: Pick<Outcome, 'error' | 'isUnfinished'>,
  ): void {
    const stop = this.#stops.get(leaving);
    if (!stop) return;
    stop.tries.set(key, error || isUnfinished ? (stop.tries.get(key) ?? 0) + 1 : maxTries);
    stop.failures = error ? stop.failures + 1 : 0;
  }
}
