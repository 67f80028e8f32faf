import { mainGroup } from '../../api/group.ts';
import { routeKind } from '../../api/kinds.ts';
import type { RouteRecord } from '../../api/route.ts';
import type { PoolRef } from '../../api/router-config.ts';
import type { KubeClient } from '../../kube/client.ts';
import { refOf } from '../../kube/kinds.ts';
import { WatchCache } from '../../kube/watch-cache.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import { onAbort } from '../../util/abort.ts';
import type { RouteBook } from './route-book.ts';
import { RouteRecords, routeOf } from './route-records.ts';

/** A pool's BuildkitRoutes, each of which goes to the route book of its group. */
export class RouteWatch {
  readonly #kube: KubeClient;
  readonly #pool: PoolRef & { uid: string };
  readonly #log: Logger;
  readonly #cache: WatchCache<RouteRecord>;
  readonly #stores = new Set<RouteRecords>();

  constructor(kube: KubeClient, pool: PoolRef & { uid: string }, log: Logger) {
    [this.#kube, this.#pool, this.#log] = [kube, pool, log];
    this.#cache = new WatchCache(kube, routeKind, { log, namespace: pool.namespace });
    this.#cache.onChange((current, previous) => this.#stores.forEach((store) => store.see(current, previous)));
  }

  start(): Promise<void> {
    return this.#cache.start();
  }

  /** Only once started. */
  keep({ name, routes, closed }: { name: string; routes: RouteBook; closed: AbortSignal }): RouteRecords {
    const store = new RouteRecords(this.#kube, { ...this.#pool, group: name }, routes, this.#log);
    for (const record of this.#cache.list()) store.see(record, undefined);
    routes.store = store;
    this.#stores.add(store);
    onAbort(closed, () => this.#stores.delete(store));
    return store;
  }

  /** The routes of a group that has gone are in no book. They stay as long as any other, in case it comes back. */
  async expireStrays(keepForMs: number): Promise<void> {
    const kept = new Set([...this.#stores].map(({ group }) => group));
    for (const record of this.#cache.list()) {
      const { pool, group = mainGroup, pinned } = record.spec;
      const isRecent = Date.now() - routeOf(record).lastBuildAt <= keepForMs;
      if (pool !== this.#pool.pool || kept.has(group) || pinned || isRecent) continue;
      await this.#kube
        .delete(routeKind, refOf(record))
        .catch((error: unknown) => this.#log.debug('route not removed', { error: messageOf(error) }));
    }
  }
}
