import type { DeleteOptions, KubeClient } from '../kube/client.ts';
import { KubeError } from '../kube/errors.ts';
import { keyOf, refOf, type Kind, type KubeObject } from '../kube/kinds.ts';
import { pause } from '../util/timing.ts';
import { contested, driftOf, stamped, withoutRestorer } from './decisions/drift.ts';
import { whyNotOurs } from './decisions/ownership.ts';
import { Blocked, type Problem } from './problem.ts';
import { digestOf, noteOn, notes } from './resources/metadata.ts';
import type { Restraint } from './restraint.ts';
import type { Store } from './store.ts';

const catchUpMs = 2000;

const versionOf = (object: KubeObject | undefined): string | undefined => object?.metadata?.resourceVersion;

const idOf = ({ kind }: Kind, object: KubeObject): string => `${kind} ${keyOf(refOf(object))}`;

/** A refusal that asking again will not cure. Apply answers 500 to a field that does not exist. */
export const isRefusal = (error: unknown): error is KubeError =>
  error instanceof KubeError &&
  ([400, 403, 404, 413, 422].includes(error.code) || error.message.includes('failed to create typed patch object'));

/** The writes of one pass. It writes only what differs, and only what is ours. */
export class Writer {
  /** What it has left undone, though the pass goes on. */
  readonly warnings: Problem[] = [];

  readonly #client: KubeClient;
  readonly #restraint: Restraint;
  readonly #store: Store;
  readonly #unseen: (() => boolean)[] = [];

  constructor(client: KubeClient, store: Store, restraint: Restraint) {
    this.#restraint = restraint;
    this.#client = client;
    this.#store = store;
  }

  /** The object that has the name of `desired`. Blocks the pass if it is somebody else's. */
  async read<T extends KubeObject>(kind: Kind<T>, desired: KubeObject): Promise<T | undefined> {
    // The store knows only what has our label, and may be behind: absence there proves nothing.
    const live = this.#store.get(kind, refOf(desired)) ?? (await this.#client.get(kind, refOf(desired)));
    const problem = live && whyNotOurs(desired, live);
    if (problem) throw new Blocked(problem);
    return live;
  }

  async ensure<T extends KubeObject>(kind: Kind<T>, desired: KubeObject): Promise<T> {
    return this.#ensure(kind, desired, await this.read(kind, desired));
  }

  /** For an object that was worked out from `basis`: fails with a conflict if that is no longer the latest. */
  replace<T extends KubeObject>(kind: Kind<T>, desired: KubeObject, basis: T | undefined): Promise<T> {
    return this.#ensure(kind, desired, basis, versionOf(basis));
  }

  /** What the API server would make of an object. */
  async rehearse<T extends KubeObject>(kind: Kind<T>, desired: KubeObject): Promise<T> {
    await this.read(kind, desired);
    return this.#client.apply(kind, desired, { dryRun: true });
  }

  /** A merge patch, which a successor of the same name refuses. */
  patch<T extends KubeObject>(kind: Kind<T>, live: T, patch: { metadata?: object; spec?: object }): Promise<T> {
    const metadata = { uid: live.metadata?.uid, ...patch.metadata };
    return this.#write('patch', kind, live, () => this.#client.patch(kind, refOf(live), { ...patch, metadata }));
  }

  /** For notes that the pass can do without: the object may have just gone, or a policy may forbid or undo them. */
  async annotate(kind: Kind, live: KubeObject, annotations: Record<string, string | null>): Promise<void> {
    const patch = { metadata: { uid: live.metadata?.uid, annotations } };
    const id = `notes on ${idOf(kind, live)}`;
    if (!this.#restraint.mayRepair(id, digestOf(patch), Date.now())) return;
    try {
      await this.#write('annotate', kind, live, () => this.#client.patch(kind, refOf(live), patch));
    } catch (error) {
      this.#restraint.forgetRepairs(id);
      if (!(error instanceof KubeError)) throw error;
    }
  }

  async delete(kind: Kind, live: KubeObject, options?: DeleteOptions): Promise<void> {
    const preconditions = { uid: live.metadata?.uid, ...options?.preconditions };
    await this.#write('delete', kind, live, () =>
      this.#client.delete(kind, refOf(live), { ...options, preconditions }),
    );
  }

  async report<Status>(kind: Kind, live: KubeObject & { status?: Status }, status: Status): Promise<void> {
    if (digestOf(status) === digestOf(live.status ?? null)) return;
    const object = { metadata: { ...refOf(live), uid: live.metadata?.uid }, status };
    await this.#track(kind, live, () => this.#client.apply(kind, object, { subresource: 'status' }));
  }

  /** Waits until the store shows these writes, so that the next pass does not make them again. */
  async caughtUp(): Promise<void> {
    const deadline = performance.now() + catchUpMs;
    while (this.#unseen.some((isUnseen) => isUnseen()) && performance.now() < deadline) await pause(10);
  }

  async #ensure<T extends KubeObject>(
    kind: Kind<T>,
    object: KubeObject,
    live?: T,
    resourceVersion?: string,
  ): Promise<T> {
    const desired = stamped(object);
    if (live && this.#mayStay(kind, desired, live)) return live;
    try {
      const basis = live && (await this.#adopt(kind, live));
      const metadata = { ...desired.metadata, resourceVersion: resourceVersion && versionOf(basis) };
      return await this.#write('apply', kind, desired, () => this.#client.apply(kind, { ...desired, metadata }));
    } catch (error) {
      this.#restraint.forgetRepairs(idOf(kind, desired));
      if (!isRefusal(error)) throw error;
      throw new Blocked(
        {
          reason: 'ObjectRejected',
          message: `Kubernetes refuses ${kind.kind} ${refOf(desired).name}: ${error.message}. Lift the quota or policy that it names; if a field is immutable, delete the object.`,
        },
        { cause: error },
      );
    }
  }

  #mayStay(kind: Kind, desired: KubeObject, live: KubeObject): boolean {
    const drift = driftOf(desired, live);
    if (drift.length === 0) return true;
    const damage = [noteOn(desired, notes.applied), ...drift].join();
    if (this.#restraint.mayRepair(idOf(kind, desired), damage, Date.now())) return false;
    this.warnings.push(contested(live, drift));
    return true;
  }

  async #adopt<T extends KubeObject>(kind: Kind<T>, live: T): Promise<T> {
    const managedFields = withoutRestorer(live);
    return managedFields
      ? this.patch(kind, live, { metadata: { managedFields, resourceVersion: versionOf(live) } })
      : live;
  }

  #write<R extends KubeObject | void>(
    verb: string,
    kind: Kind,
    object: KubeObject,
    write: () => Promise<R>,
  ): Promise<R> {
    return this.#restraint.attempt(`${verb} ${idOf(kind, object)}`, () => this.#track(kind, object, write));
  }

  async #track<R extends KubeObject | void>(kind: Kind, object: KubeObject, write: () => Promise<R>): Promise<R> {
    const stored = (): string | undefined => versionOf(this.#store.get(kind, refOf(object)));
    const before = stored();
    const result = await write();
    const changed = versionOf(result ?? undefined) !== before;
    if (changed && this.#store.watches(kind)) this.#unseen.push(() => stored() === before);
    return result;
  }
}
