import { messageOf, type Logger } from '../telemetry/logger.ts';
import type { KubeClient, Selection } from './client.ts';
import { isForbidden, isGone, KubeError } from './errors.ts';
import { keyOf, refOf, type Kind, type KubeObject, type Ref } from './kinds.ts';
import { backoffMs, pause, type Backoff } from '../util/timing.ts';

export interface WatchTiming {
  /** The server ends each watch after this long, which proves that a quiet connection is alive. */
  watchSeconds: number;
  /** A watch that has been silent for this long is dead. */
  silenceMs: number;
  /** `firstMs` is also the least time from one attempt to the next. */
  retry: Backoff;
}

const defaultTiming: WatchTiming = { watchSeconds: 25, silenceMs: 30_000, retry: { firstMs: 500, maxMs: 4000 } };

export interface Outage {
  error: string;
  /** Since when the server has said that we may not read this, on the clock of `performance.now()`. */
  refusedAt?: number;
}

/** `current` is absent after a deletion, and `previous` after a creation. */
export type ChangeListener<T> = (current: T | undefined, previous: T | undefined) => void;

/** A copy of the selected objects. It outlasts any error, and holds what it last knew while the API server is away. */
export class WatchCache<T extends KubeObject> {
  readonly #client: KubeClient;
  readonly #kind: Kind<T>;
  readonly #selection: Selection;
  readonly #timing: WatchTiming;
  readonly #log: Logger;
  readonly #listeners: ChangeListener<T>[] = [];
  readonly #stopping = new AbortController();
  #objects = new Map<string, T>();
  /** Absent when the next attempt must list. */
  #resourceVersion?: string;
  #synced = false;
  #outage?: Outage;

  constructor(client: KubeClient, kind: Kind<T>, options: Selection & { log: Logger; timing?: WatchTiming }) {
    const { log, timing = defaultTiming, ...selection } = options;
    this.#client = client;
    this.#kind = kind;
    this.#selection = selection;
    this.#timing = timing;
    this.#log = log.child({ kind: kind.kind, namespace: selection.namespace });
  }

  /** True from the first complete list on. */
  get synced(): boolean {
    return this.#synced;
  }

  /** Present while the copy may be out of date. */
  get outage(): Outage | undefined {
    return this.#outage;
  }

  get(ref: Ref): T | undefined {
    return this.#objects.get(keyOf(ref));
  }

  list(): T[] {
    return [...this.#objects.values()];
  }

  /** The listener runs after the cache has changed, also for each object of the first list. */
  onChange(listener: ChangeListener<T>): this {
    this.#listeners.push(listener);
    return this;
  }

  /** Resolves once synced or stopped, and never rejects. */
  start(): Promise<void> {
    return new Promise((resolve) => void this.#run(resolve).then(resolve));
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #run(onSynced: () => void): Promise<void> {
    const { signal } = this.#stopping;
    const { retry } = this.#timing;
    let failures = 0;
    let followsFailure = false;
    while (!signal.aborted) {
      const began = performance.now();
      try {
        this.#resourceVersion ??= await this.#relist();
        onSynced();
        await this.#follow(this.#resourceVersion, () => ([this.#outage, followsFailure] = [undefined, false]));
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        if (cannotResume(error)) this.#resourceVersion = undefined;
        failures = performance.now() - began > retry.maxMs ? 1 : failures + 1;
        // One break is routine, and an outage is worth a line now and then.
        const refusedAt = isForbidden(error) ? (this.#outage?.refusedAt ?? began) : undefined;
        if (followsFailure || refusedAt !== undefined) this.#outage = { error: messageOf(error), refusedAt };
        followsFailure = true;
        const level = failures % 16 === 2 ? 'warn' : 'debug';
        this.#log[level]('watch failed, and will be tried again', { error: messageOf(error), failures });
      }
      const interval = Math.max(retry.firstMs, backoffMs(failures, retry));
      await pause(began + interval - performance.now(), signal);
    }
  }

  async #relist(): Promise<string> {
    const { items, resourceVersion } = await this.#client.list(this.#kind, this.#selection, this.#stopping.signal);
    const before = this.#objects;
    this.#objects = new Map(items.map((item) => [keyOf(refOf(item)), item]));
    this.#synced = true;
    for (const key of new Set([...before.keys(), ...this.#objects.keys()])) {
      const [current, previous] = [this.#objects.get(key), before.get(key)];
      if (!current || !previous || versionOf(current) !== versionOf(previous)) this.#notify(current, previous);
    }
    return resourceVersion;
  }

  async #follow(resourceVersion: string, onOpen: () => void): Promise<void> {
    const { watchSeconds: timeoutSeconds, silenceMs } = this.#timing;
    const options = { resourceVersion, timeoutSeconds, silenceMs, signal: this.#stopping.signal, onOpen };
    for await (const { type, object } of this.#client.watch(this.#kind, this.#selection, options)) {
      this.#resourceVersion = versionOf(object);
      if (type === 'BOOKMARK') continue;
      const key = keyOf(refOf(object));
      const previous = this.#objects.get(key);
      if (type === 'DELETED') {
        this.#objects.delete(key);
        this.#notify(undefined, previous ?? object);
      } else {
        this.#objects.set(key, object);
        this.#notify(object, previous);
      }
    }
  }

  #notify(current: T | undefined, previous: T | undefined): void {
    for (const listener of this.#listeners) {
      try {
        listener(current, previous);
      } catch (error) {
        // One object that a listener cannot digest must not hide the changes after it.
        this.#log.error('a change could not be handled', { error: messageOf(error) });
      }
    }
  }
}

const versionOf = (object: KubeObject): string | undefined => object.metadata?.resourceVersion;

/**
 * 504 is the answer to a version from the future, as after etcd was restored from a backup. After a refusal, a list
 * makes the copy whole in one step.
 */
const cannotResume = (error: unknown): boolean =>
  isGone(error) || isForbidden(error) || (error instanceof KubeError && error.code === 504);
