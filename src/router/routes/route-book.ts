import { EventEmitter } from 'node:events';
import type { HandOver, Saves } from '../../api/route.ts';
import type { OwnedMount } from '../../buildkit/llb.ts';
import { latestOf } from './emptied.ts';

export interface Home {
  builder: string;
  pinned: boolean;
  /** The repo's home when it was last built. */
  lastHome?: string;
}

export interface Route extends Home, Saves {
  key: string;
  lastBuildAt: number;
  lastBuilder?: string;
  /** When `lastBuilder` last changed. */
  switchedAt?: string;
  /** The builder that has its cache mounts. */
  cacheAt?: string;
  ownedMounts?: OwnedMount[];
  handOver?: HandOver;
}

/** Keeps routes beyond the life of a router. Writes happen in the background: no build waits for one. */
export interface RouteStore {
  /** False while writes fail. */
  readonly healthy: boolean;
  /** `previous` is what the change was decided from. A store that knows better keeps what it has. */
  save(route: Route, previous: Route | undefined): void;
  remove(route: Route): void;
}

/** Past this, new repos are placed by the ring alone until old records expire. */
export const maxRoutes = 50_000;

/** How far behind a record's last build may be, so that a stream of builds is not a stream of writes. */
export const maxStalenessMs = 600_000;

const maxOwnedMounts = 32;
const maxMountIdLength = 1024;

/** Where each repo is at home in one group. */
export class RouteBook extends EventEmitter<{ emptied: [key: string, builder: string] }> {
  /** Without one, the routes only mirror the ring, and last as long as the router. */
  store: RouteStore | undefined;

  readonly #keepForMs: () => number;
  readonly #routes = new Map<string, Route>();
  readonly #repos = new Map<string, number>();

  constructor(keepForMs: () => number) {
    super();
    this.#keepForMs = keepForMs;
  }

  get recording(): boolean {
    return this.store?.healthy === true && !this.isFull;
  }

  get isFull(): boolean {
    return this.#routes.size >= maxRoutes;
  }

  get all(): Route[] {
    return [...this.#routes.values()];
  }

  get(key: string): Route | undefined {
    return this.#routes.get(key);
  }

  reposOn(builder: string): number {
    return this.#repos.get(builder) ?? 0;
  }

  /** For the store, to tell what it holds. With no route, it holds none. */
  load(key: string, route: Route | undefined): void {
    const previous = this.#routes.get(key);
    if (previous) this.#repos.set(previous.builder, this.reposOn(previous.builder) - 1);
    if (!route) return void this.#routes.delete(key);
    this.#repos.set(route.builder, this.reposOn(route.builder) + 1);
    this.#routes.set(key, route);
  }

  noteBuild(key: string, home: string, now: number, lastBuilder = home): void {
    const route = this.#routes.get(key);
    const fresh = route && now - route.lastBuildAt < Math.min(maxStalenessMs, this.#keepForMs() / 4);
    const switched = route !== undefined && (route.lastBuilder ?? route.lastHome ?? lastBuilder) !== lastBuilder;
    if (fresh && route.builder === home && route.lastHome === home && !switched) return;
    if (!route && this.isFull) return;
    this.save({
      pinned: false,
      ...route,
      key,
      builder: home,
      lastHome: home,
      lastBuildAt: now,
      lastBuilder,
      ...(switched && { switchedAt: new Date(now).toISOString() }),
      cacheAt: route?.cacheAt ?? home,
    });
  }

  /** The newest come first, and the oldest make way. */
  noteMounts(key: string, mounts: OwnedMount[]): void {
    const route = this.#routes.get(key);
    const known = route?.ownedMounts ?? [];
    const byValue = (list: OwnedMount[]): Map<string, OwnedMount> =>
      new Map(list.map((mount) => [[mount.uid, mount.gid, mount.mode, mount.id].join(), mount]));
    const seen = mounts.filter(({ id }) => id.length <= maxMountIdLength).slice(0, maxOwnedMounts);
    const all = [...byValue([...seen, ...known]).values()];
    if (route && all.length > known.length) this.save({ ...route, ownedMounts: all.slice(0, maxOwnedMounts) });
  }

  /** Does nothing for a repo that has no route. */
  noteSaves(key: string, saves: Saves): void {
    const route = this.#routes.get(key);
    if (route) this.save({ ...route, ...saves });
  }

  /** So that no earlier save brings back what these mounts held. */
  noteEmptied(key: string, ids: string[], builder: string): void {
    const marks = ids.map((id) => ({ id, at: new Date().toISOString() }));
    this.noteSaves(key, { emptied: latestOf([...marks, ...(this.#routes.get(key)?.emptied ?? [])]) });
    this.emit('emptied', key, builder);
  }

  save(route: Route): void {
    const previous = this.#routes.get(route.key);
    this.load(route.key, route);
    this.store?.save(route, previous);
  }

  /** By then the builders have dropped the repo's cache mounts. A pin is a person's, and stays. */
  expire(now: number): void {
    for (const route of this.#routes.values()) {
      if (route.pinned || now - route.lastBuildAt <= this.#keepForMs()) continue;
      this.load(route.key, undefined);
      this.store?.remove(route);
    }
  }
}
