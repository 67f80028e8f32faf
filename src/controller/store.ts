import { clientKind, poolKind } from '../api/kinds.ts';
import { poolLabel } from '../api/router-contract.ts';
import type { KubeClient } from '../kube/client.ts';
import { keyOf, kinds, refOf, type Kind, type KubeObject, type Ref } from '../kube/kinds.ts';
import { WatchCache } from '../kube/watch-cache.ts';
import type { Logger } from '../telemetry/logger.ts';
import { poolKeyOf } from './decisions/clients.ts';
import { managedBy, poolNamespaceLabel } from './resources/metadata.ts';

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

export interface StoreOptions {
  /** Every namespace, when empty. */
  namespaces: string[];
  log: Logger;
  /** Called with the key of the pool that a change concerns. */
  onChange: (pool: string) => void;
}

/** Watched copies of the pools, their clients and their children, by pool. */
export class Store {
  readonly #client: KubeClient;
  readonly #options: StoreOptions;
  readonly #caches = new Map<Kind, WatchCache<KubeObject>[]>();
  readonly #byPool = new Map<string, Map<string, KubeObject>>();

  constructor(client: KubeClient, options: StoreOptions) {
    this.#client = client;
    this.#options = options;
    this.#watch(poolKind, (pool) => keyOf(refOf(pool)));
    this.#watch(clientKind, poolKeyOf);
    for (const kind of childKinds) this.#watch(kind, poolKeyOfChild, `${managedBy.key}=${managedBy.value}`);
  }

  async start(): Promise<void> {
    await Promise.all([...this.#caches.values()].flat().map((cache) => cache.start()));
  }

  stop(): void {
    for (const cache of [...this.#caches.values()].flat()) cache.stop();
  }

  watches(kind: Kind): boolean {
    return this.#caches.has(kind);
  }

  get<T extends KubeObject>(kind: Kind<T>, ref: Ref): T | undefined {
    const copies = this.#caches.get(kind)?.map((cache) => cache.get(ref));
    return copies?.find(Boolean) as T | undefined;
  }

  all<T extends KubeObject>(kind: Kind<T>): T[] {
    return (this.#caches.get(kind) ?? []).flatMap((cache) => cache.list()) as T[];
  }

  /** In the order of their names, with numbers as numbers. */
  of<T extends KubeObject>(pool: string, kind: Kind<T>): T[] {
    const objects = [...(this.#byPool.get(pool)?.values() ?? [])].filter((object) => object.kind === kind.kind) as T[];
    return objects.sort((a, b) => keyOf(refOf(a)).localeCompare(keyOf(refOf(b)), 'en', { numeric: true }));
  }

  #watch<T extends KubeObject>(kind: Kind<T>, poolOf: (object: T) => string, labelSelector?: string): void {
    const { namespaces, log, onChange } = this.#options;
    const index = (current: T | undefined, previous: T | undefined): void => {
      if (previous) this.#forget(poolOf(previous), previous);
      if (current) this.#remember(poolOf(current), current);
      for (const object of [previous, current]) if (object) onChange(poolOf(object));
    };
    const caches = (namespaces.length > 0 ? [...new Set(namespaces)] : [undefined]).map((namespace) =>
      new WatchCache<KubeObject>(this.#client, kind, { log, namespace, labelSelector }).onChange((current, previous) =>
        index(current as T | undefined, previous as T | undefined),
      ),
    );
    this.#caches.set(kind, caches);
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
