import { isDeepStrictEqual } from 'node:util';
import { mainGroup, unlessMain } from '../../api/group.ts';
import { routeKind as kind } from '../../api/kinds.ts';
import { requests } from '../../api/names.ts';
import { routeName, type RouteRecord } from '../../api/route.ts';
import { poolLabel } from '../../api/router-contract.ts';
import { apiVersion } from '../../api/schema.ts';
import type { KubeClient } from '../../kube/client.ts';
import { isConflict, isNotFound } from '../../kube/errors.ts';
import { refOf } from '../../kube/kinds.ts';
import { WorkQueue } from '../../kube/work-queue.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { PoolRef } from '../../api/router-config.ts';
import type { Route, RouteBook, RouteStore } from './route-book.ts';

type Owner = PoolRef & { uid: string; group: string };

interface Change {
  /** Absent for a removal. */
  route?: Route;
  previous: Route | undefined;
}

/** One group's routes as BuildkitRoutes. Where two routers, or one and a person, differ, the first write wins. */
export class RouteRecords implements RouteStore {
  healthy = true;

  readonly #kube: KubeClient;
  readonly #pool: Owner;
  readonly #book: RouteBook;
  readonly #queue: WorkQueue;
  /** By key. A person may have added a record under a name of their own. */
  readonly #records = new Map<string, RouteRecord[]>();
  readonly #unwritten = new Map<string, Change>();

  constructor(kube: KubeClient, pool: Owner, book: RouteBook, log: Logger) {
    [this.#kube, this.#pool, this.#book] = [kube, pool, book];
    const onError = (key: string, error: unknown): void => {
      log[this.healthy ? 'warn' : 'debug']('route not written; new repos go by the ring', {
        key,
        error: messageOf(error),
      });
      this.healthy = false;
    };
    this.#queue = new WorkQueue({
      concurrency: 4,
      onError,
      work: (key) => this.#flush(key),
      retry: { firstMs: 500, maxMs: 15_000 },
    });
  }

  get group(): string {
    return this.#pool.group;
  }

  save(route: Route, previous: Route | undefined): void {
    this.#change(route.key, { route, previous });
  }

  remove(route: Route): void {
    this.#change(route.key, { previous: route });
  }

  /** The records on which a person asks for the repo's cache mounts to be emptied. */
  get resets(): RouteRecord[] {
    return [...this.#records.values()].flat().filter(({ metadata }) => metadata.annotations?.[requests.reset]);
  }

  async resetDone(record: RouteRecord): Promise<void> {
    await this.#kube.patch(kind, refOf(record), { metadata: { annotations: { [requests.reset]: null } } });
  }

  #change(key: string, change: Change): void {
    // What the API server has is still what the earliest unwritten change began from.
    this.#unwritten.set(key, { route: change.route, previous: (this.#unwritten.get(key) ?? change).previous });
    this.#queue.add(key);
  }

  /** For any record that has changed. */
  see(current: RouteRecord | undefined, previous: RouteRecord | undefined): void {
    for (const record of [previous, current]) {
      if (record?.spec.pool !== this.#pool.pool || (record.spec.group ?? mainGroup) !== this.group) continue;
      const { key } = record.spec;
      const others = (this.#records.get(key) ?? []).filter(({ metadata }) => metadata.name !== record.metadata.name);
      const records = record === current ? [...others, record].sort(byAuthority) : others;
      if (records.length > 0) this.#records.set(key, records);
      else this.#records.delete(key);
      if (!this.#unwritten.has(key)) this.#load(key);
    }
  }

  #load(key: string): void {
    const record = this.#records.get(key)?.[0];
    this.#book.load(key, record && routeOf(record));
  }

  async #flush(key: string): Promise<void> {
    const change = this.#unwritten.get(key);
    if (!change) return;
    const accepted = await this.#write(key, change).catch(async (error: unknown) => {
      if (!isConflict(error) && !isNotFound(error)) throw error;
      // Our copy is behind. Waiting for the watch would leave the repo without a home meanwhile.
      const known = this.#records.get(key)?.[0];
      const name = known?.metadata.name ?? routeName(this.#pool.pool, key, this.group);
      this.see(await this.#kube.get(kind, { namespace: this.#pool.namespace, name }), known);
      return false;
    });
    this.healthy = true;
    const later = this.#unwritten.get(key);
    if (accepted && later && later !== change) return void (later.previous = change.route);
    this.#unwritten.delete(key);
    this.#load(key);
  }

  /** False if someone else has decided otherwise since the change was made. */
  async #write(key: string, { route, previous }: Change): Promise<boolean> {
    let record = this.#records.get(key)?.[0];
    const { resourceVersion } = record?.metadata ?? {};
    if (!route) {
      if (!record || record.spec.pinned || routeOf(record).lastBuildAt > (previous?.lastBuildAt ?? 0) + 1000)
        return false;
      await this.#kube.delete(kind, refOf(record), { preconditions: { resourceVersion } });
      this.see(undefined, record);
      return true;
    }

    const { builder } = route;
    // Only what this router changed: the rest of its copy may be older than what another has written since.
    const status = changesBetween(record && previous && statusOf(previous), statusOf(route));
    if (!record) {
      record = await this.#kube.create(kind, this.#newRecord(route));
    } else if (record.spec.builder !== builder) {
      if (record.spec.pinned || record.spec.builder !== previous?.builder) return false;
      await this.#kube.patch(kind, refOf(record), { metadata: { resourceVersion }, spec: { builder } });
    }
    if (isOrphan(record)) await this.#kube.patch(kind, refOf(record), { metadata: { ownerReferences: this.#owners } });
    this.see(await this.#kube.patch(kind, refOf(record), { status }, 'status'), undefined);
    return true;
  }

  get #owners(): object[] {
    return [{ apiVersion, kind: 'BuildkitPool', name: this.#pool.pool, uid: this.#pool.uid }];
  }

  #newRecord({ key, builder }: Route): RouteRecord {
    const { pool, namespace, group } = this.#pool;
    const ownerReferences = this.#owners;
    const metadata = { name: routeName(pool, key, group), namespace, labels: { [poolLabel]: pool }, ownerReferences };
    const spec = { pool, key, group: unlessMain(group), builder, pinned: false };
    return { apiVersion, kind: kind.kind, metadata: metadata as unknown as RouteRecord['metadata'], spec };
  }
}

/** One of ours that came back from a backup. A person's own has no label, or is pinned. */
const isOrphan = ({ metadata, spec }: RouteRecord): boolean =>
  !metadata.ownerReferences?.length && metadata.labels?.[poolLabel] === spec.pool && !spec.pinned;

const byAuthority = (a: RouteRecord, b: RouteRecord): number =>
  Number(b.spec.pinned) - Number(a.spec.pinned) || (a.metadata.name < b.metadata.name ? -1 : 1);

export function routeOf({ metadata, spec: { key, builder, pinned }, status }: RouteRecord): Route {
  const lastBuildAt = new Date(status?.lastBuildAt ?? metadata.creationTimestamp ?? 0).getTime();
  return { ...status, key, builder, pinned, lastBuildAt };
}

function statusOf(route: Route): Record<string, unknown> {
  const { lastHome, lastBuilder, switchedAt, cacheAt, ownedMounts, saved, saveError = null, emptied } = route;
  const lastBuildAt = new Date(route.lastBuildAt).toISOString();
  // In a merge patch only null removes a field, and an old error must not outlive its copy.
  const handOver = route.handOver && { ...route.handOver, error: route.handOver.error ?? null };
  const restored = route.restored && {
    ...route.restored,
    error: route.restored.error ?? null,
    savedAt: route.restored.savedAt ?? null,
  };
  const saves = { saved, saveError, restored, emptied };
  return { lastHome, lastBuilder, switchedAt, lastBuildAt, cacheAt, ownedMounts, handOver, ...saves };
}

const changesBetween = (before: Record<string, unknown> | undefined, after: Record<string, unknown>): object =>
  Object.fromEntries(Object.entries(after).filter(([field, value]) => !isDeepStrictEqual(value, before?.[field])));
