import { clientKind, poolKind } from '../api/kinds.ts';
import type { StoredPool } from '../api/pool.ts';
import { poolLabel } from '../api/router-contract.ts';
import type { KubeClient } from '../kube/client.ts';
import { keyOf, kinds, refOf, type Kind, type KubeObject, type Ref } from '../kube/kinds.ts';
import { pause } from '../util/timing.ts';
import { WatchCache } from '../kube/watch-cache.ts';
import type { Logger } from '../telemetry/logger.ts';
import { poolKeyOf } from './decisions/clients.ts';
import { poolNamespaceLabel } from './resources/metadata.ts';

const childKinds: Kind[] = [
  kinds.configMap,
  kinds.deployment,
  kinds.networkPolicy,
  kinds.persistentVolumeClaim,
  kinds.pod,
  kinds.podDisruptionBudget,
  kinds.role,
  kinds.roleBinding,
  kinds.secret,
  kinds.service,
  kinds.serviceAccount,
  kinds.statefulSet,
];

function poolKeyOfChild({ metadata }: KubeObject): string {
  const labels = metadata?.labels ?? {};
  return keyOf({ namespace: labels[poolNamespaceLabel] ?? metadata?.namespace, name: labels[poolLabel] ?? '' });
}

/** An API server that has just started, or a chart that is being installed, refuses for a moment too. */
const refusalMs = 15_000;

type Cache = WatchCache<KubeObject>;

const isRefused = ({ outage }: Cache): boolean => performance.now() - (outage?.refusedAt ?? Infinity) > refusalMs;

export interface StoreOptions {
  /** Every namespace, when empty. */
  namespaces: string[];
  log: Logger;
  /** Called with the key of the pool that a change concerns. */
  onChange: (pool: string) => void;
}

/** Watched copies of the pools, their clients and their children, by pool. A namespace that it may not read has none. */
export class Store {
  readonly #client: KubeClient;
  readonly #options: StoreOptions;
  readonly #caches = new Map<Kind, Map<string | undefined, Cache>>();
  readonly #lastStates = new Map<string, StoredPool>();
  readonly #byPool = new Map<string, Map<string, KubeObject>>();
  #stopped = false;

  constructor(client: KubeClient, options: StoreOptions) {
    this.#client = client;
    this.#options = options;
    this.#watch(poolKind, (pool) => keyOf(refOf(pool)));
    this.#watch(clientKind, poolKeyOf);
    // Only what has our label, and so nobody else's Secrets.
    for (const kind of childKinds) this.#watch(kind, poolKeyOfChild, poolLabel);
  }

  /** Resolves once each namespace has been listed, or is known to be closed to us. */
  async start(): Promise<void> {
    const caches = this.#allCaches();
    for (const cache of caches) void cache.start();
    const mayBeClosed = this.#options.namespaces.length > 0;
    const isKnown = ({ synced, outage }: Cache): boolean => synced || (mayBeClosed && outage?.refusedAt !== undefined);
    while (!this.#stopped && !caches.every(isKnown)) await pause(10);
  }

  stop(): void {
    this.#stopped = true;
    for (const cache of this.#allCaches()) cache.stop();
  }

  /** Whether all that a pass over this pool reads has been listed. With half its clients, it would revoke the others. */
  knows(pool: string): boolean {
    const [namespace] = pool.split('/');
    const own = [...this.#caches.keys()].flatMap((kind) => this.#cacheOf(kind, namespace) ?? []);
    const granted = this.of(pool, poolKind)[0]?.spec.clients?.namespaces ?? [];
    const ofClients = granted.flatMap(({ name }) => this.#cacheOf(clientKind, name) ?? []);
    return (
      own.every((cache) => cache.synced && !isRefused(cache)) &&
      ofClients.every((cache) => cache.synced || isRefused(cache))
    );
  }

  /** The watched namespaces that refuse us, as one does after it was deleted with our Role in it. */
  get closedNamespaces(): string[] {
    return this.#options.namespaces.filter((namespace) => this.#isClosed(poolKind, namespace));
  }

  /** A deleted pool as it last was, until it is forgotten. */
  lastStateOf(pool: string): StoredPool | undefined {
    return this.#lastStates.get(pool);
  }

  forgetLastState(pool: string, state: StoredPool): void {
    if (this.#lastStates.get(pool) === state) this.#lastStates.delete(pool);
  }

  watches(kind: Kind): boolean {
    return this.#caches.has(kind);
  }

  get<T extends KubeObject>(kind: Kind<T>, ref: Ref): T | undefined {
    return this.#cacheOf(kind, ref.namespace)?.get(ref) as T | undefined;
  }

  all<T extends KubeObject>(kind: Kind<T>): T[] {
    return [...(this.#caches.get(kind)?.values() ?? [])].flatMap((cache) =>
      isRefused(cache) ? [] : cache.list(),
    ) as T[];
  }

  /** In the order of their names, with numbers as numbers. */
  of<T extends KubeObject>(pool: string, kind: Kind<T>): T[] {
    const objects = [...(this.#byPool.get(pool)?.values() ?? [])].filter(
      (object) => object.kind === kind.kind && !this.#isClosed(kind, object.metadata?.namespace),
    ) as T[];
    return objects.sort((a, b) => keyOf(refOf(a)).localeCompare(keyOf(refOf(b)), 'en', { numeric: true }));
  }

  #allCaches(): Cache[] {
    return [...this.#caches.values()].flatMap((caches) => [...caches.values()]);
  }

  #cacheOf(kind: Kind, namespace: string | undefined): Cache | undefined {
    const caches = this.#caches.get(kind);
    return caches?.get(namespace) ?? caches?.get(undefined);
  }

  #isClosed(kind: Kind, namespace: string | undefined): boolean {
    const cache = this.#cacheOf(kind, namespace);
    return cache !== undefined && isRefused(cache);
  }

  #watch<T extends KubeObject>(kind: Kind<T>, poolOf: (object: T) => string, labelSelector?: string): void {
    const { namespaces, log, onChange } = this.#options;
    const index = (current: T | undefined, previous: T | undefined): void => {
      if (previous) this.#forget(poolOf(previous), previous);
      if (current) this.#remember(poolOf(current), current);
      const isDeletedPool = previous?.kind === poolKind.kind && previous.metadata?.uid !== current?.metadata?.uid;
      if (isDeletedPool) this.#lastStates.set(poolOf(previous), previous as KubeObject as StoredPool);
      for (const object of [previous, current]) if (object) onChange(poolOf(object));
    };
    const cacheFor = (namespace: string | undefined): Cache =>
      new WatchCache<KubeObject>(this.#client, kind, { log, namespace, labelSelector }).onChange((current, previous) =>
        index(current as T | undefined, previous as T | undefined),
      );
    const scopes = namespaces.length > 0 ? namespaces : [undefined];
    this.#caches.set(kind, new Map(scopes.map((namespace) => [namespace, cacheFor(namespace)])));
  }

  #remember(pool: string, object: KubeObject): void {
    const objects = this.#byPool.get(pool) ?? new Map<string, KubeObject>();
    this.#byPool.set(pool, objects.set(object.metadata?.uid ?? '', object));
  }

  #forget(pool: string, object: KubeObject): void {
    const objects = this.#byPool.get(pool);
    objects?.delete(object.metadata?.uid ?? '');
    if (objects?.size === 0) this.#byPool.delete(pool);
  }
}
