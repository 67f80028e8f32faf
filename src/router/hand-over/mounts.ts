/** The one way in which cache mounts are read and written, for a move, a pull request, a save and a restore alike. */
import type { Batch } from '../../buildkit/container-runner.ts';
import { measureMounts, pruneRecords, type StoredMount } from '../../buildkit/disk-usage.ts';
import { sizeOf } from '../../buildkit/framing.ts';
import type { Link } from '../../buildkit/link.ts';
import { isOwned, type CacheMount, type OwnedMount } from '../../buildkit/llb.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import { asUsedUntil, copiesOf, namesIn, usedLast, waysToOpen, type MountName } from './copies.ts';
import { Helper, outputOf, type Container, type Mount, type Reader } from './helper.ts';
import { lastBuildOf, type LastBuild } from './last-build.ts';
import * as scripts from './scripts.ts';

const askTimeoutMs = 60_000;
const maxPrunes = 3;

export interface Repo {
  key: string;
  /** As builds have declared them. */
  ownedMounts?: OwnedMount[];
  helperImage: string;
}

/** A copy that is open to be read, and that no build can have meanwhile. */
export interface Original extends Reader {
  copy: StoredMount;
}

/** The packs of a mount: one that streams from another builder, or those of a save, in mounts of their own. */
export interface Packs extends Pick<scripts.Unpacking, 'bytes' | 'packs'> {
  input?: AsyncIterable<Batch>;
  beside?: Mount[];
  /** A script to run once the mount is whole, given its record. */
  afterwards?: (record: string) => string;
}

export const nameOf = (mount: CacheMount): MountName => ({ id: mount.id, hasBase: isOwned(mount) });

/** One repo's cache mounts on one builder. The helper image is pulled only once it is needed. */
export class Mounts {
  readonly link: Link;
  readonly repo: Repo;
  readonly #namespace: string;
  readonly #deadline: AbortSignal;
  #helper: Promise<Helper> | undefined;
  #lock: Promise<Container> | undefined;

  constructor(link: Link, repo: Repo, deadline: AbortSignal) {
    [this.link, this.repo, this.#namespace, this.#deadline] = [link, repo, namespaceOf(repo.key), deadline];
  }

  helper(): Promise<Helper> {
    return (this.#helper ??= Helper.on(this.link, this.repo.helperImage, this.#deadline));
  }

  /** `unsettled`: somebody is writing to them, or has died over that. */
  async survey(signal?: AbortSignal): Promise<{ copies: StoredMount[]; unsettled: boolean }> {
    const all = await measureMounts(this.link, this.#namespace, this.#asking(signal), this.#lockId);
    const copies = all.filter(({ id }) => id !== this.#lockId);
    return { copies, unsettled: copies.length < all.length };
  }

  async list(signal?: AbortSignal): Promise<StoredMount[]> {
    return (await this.survey(signal)).copies;
  }

  async copies(name: MountName): Promise<StoredMount[]> {
    return copiesOf(name, await this.list());
  }

  lastBuild(): Promise<LastBuild> {
    return lastBuildOf(this.link, this.#namespace, this.#asking());
  }

  /** The same copies, with the times at which builds used them. */
  async asUsed(copies: StoredMount[], ifUnknown = 0): Promise<StoredMount[]> {
    if (copies.length === 0) return [];
    const { running, endedAt = ifUnknown } = await this.lastBuild();
    return asUsedUntil(running ? Infinity : endedAt, copies);
  }

  waysToOpen(name: MountName): CacheMount[] {
    return waysToOpen(name, this.repo.ownedMounts);
  }

  /** Waits for any other router that is writing to them. The lock ends with the link, however that ends. */
  async lock(): Promise<void> {
    await (this.#lock ??= this.helper().then((helper) => helper.open({ id: this.#lockId })));
  }

  /** Builds that overlap leave several copies, and the daemon opens any that is free. So we hold those until it is ours. */
  async read(mount: CacheMount, originals: StoredMount[], beside?: Mount[]): Promise<Original | undefined> {
    const held = new Map<string | undefined, Container>();
    const close = async (): Promise<void> => {
      for (const container of held.values()) await container.close();
      held.clear();
    };
    for (const helper = await this.helper(); ;) {
      const container = await helper.openToRead(mount, beside);
      const opened = (await this.copies(nameOf(mount))).filter(({ inUse, record }) => inUse && !held.has(record));
      const copy = originals.find(({ record }) => opened.some((one) => one.record === record));
      held.set(copy?.record, container);
      if (copy && copy === usedLast(originals.filter(({ base }) => base === copy.base))) {
        return { ...container, copy, close };
      }
      if (copy) continue;
      // The builder had none with this owner, and has made an empty one.
      await close();
      await this.prune(opened.filter(({ ours }) => ours));
      return undefined;
    }
  }

  /** Afterwards the mount is whole: as the packs have it, or if this rejects, as it was, or absent. */
  async write(mount: CacheMount, packs: Packs, { replace = false, signal }: Writing = {}): Promise<void> {
    await this.lock();
    const [helper, name, { input, beside, afterwards }] = [await this.helper(), nameOf(mount), packs];
    try {
      const container = await helper.open(mount, beside);
      const copy = afterwards && (await this.copies(name)).find(({ inUse, ours }) => inUse && ours);
      const script = [scripts.unpack({ ...packs, replace }), copy ? afterwards(copy.record) : ''].join('\n');
      await outputOf(container, script, { input, signal });
    } catch (error) {
      await this.#sweep(name, [mount]).catch(() => undefined);
      throw error;
    }
  }

  /**
   * Removes the mount, and has `write` make it again, in as many ways as it gives. False if a build has it open.
   * The old copies go first, so that they do not stand in for one that fails to come.
   */
  async replace(name: MountName, write: () => Promise<number>): Promise<boolean> {
    if (!(await this.#remove(name, () => true))) return false;
    try {
      const written = await write();
      // With two copies, the daemon would give the next build either.
      const arrived = await this.copies(name);
      if (arrived.some(({ ours }) => !ours)) throw new Error(scripts.usedMeanwhile);
      if (arrived.length < written) throw new Error('the builder collected a mount as soon as it had come');
    } catch (error) {
      await this.#remove(name, ({ ours }) => ours).catch(() => undefined);
      throw error;
    }
    return true;
  }

  /** Removes what is left of copies that a router began and died over, which look as recent as any. Gives what remains. */
  async settle(): Promise<StoredMount[]> {
    const { copies, unsettled } = await this.survey();
    if (!unsettled) return copies;
    await this.lock();
    const begun = (await this.list()).filter(({ ours, inUse }) => ours && !inUse);
    for (const name of namesIn(begun)) await this.#sweep(name, this.waysToOpen(name));
    return this.list();
  }

  prune(copies: StoredMount[]): Promise<void> {
    return pruneRecords(this.link, copies, this.#deadline);
  }

  /** Resolves once the builder has closed all of them, and never rejects. */
  async close(): Promise<void> {
    const closing = async (): Promise<void> => {
      await (await this.#helper)?.end();
      if (!this.#lock) return;
      // A lock that is still there tells the next router that we died.
      const all = await measureMounts(this.link, '', this.#asking(), this.#lockId);
      await this.prune(all.filter(({ id }) => id === this.#lockId));
    };
    await closing().catch(() => undefined);
  }

  get #lockId(): string {
    return `/bkpool-hand-over/${this.#namespace}`;
  }

  #asking(signal?: AbortSignal): AbortSignal {
    return AbortSignal.any([this.#deadline, AbortSignal.timeout(askTimeoutMs), ...(signal ? [signal] : [])]);
  }

  /** An empty mount would pass for a copy. */
  async #sweep(name: MountName, ways: CacheMount[]): Promise<void> {
    const helper = await this.helper();
    let isAnyWhole = ways.length === 0;
    for (const mount of ways) isAnyWhole = (await helper.sweep(mount)) || isAnyWhole;
    if (!isAnyWhole) await this.#remove(name, ({ ours }) => ours);
  }

  /** False if a build has one of them open. A prune also passes over one that is being measured. */
  async #remove(name: MountName, chosen: (copy: StoredMount) => boolean): Promise<boolean> {
    for (let prunes = 0; ; prunes++) {
      const copies = (await this.copies(name)).filter(chosen);
      if (copies.length === 0) return true;
      if (prunes === maxPrunes || copies.some(({ inUse }) => inUse)) return false;
      await this.prune(copies);
    }
  }
}

interface Writing {
  /** The mount keeps what it has until the packs are whole. Without this, it must be empty. */
  replace?: boolean;
  signal?: AbortSignal;
}

/** From one builder to another. Gives the bytes that it took. The signal ends the reading, and so the copy. */
export async function copyMount(
  { copy, stream, close }: Original,
  mount: CacheMount,
  target: Mounts,
  { replace, signal }: Writing = {},
): Promise<number> {
  let bytes = 0;
  async function* input(): AsyncGenerator<Batch> {
    for await (const batch of stream(scripts.pack, signal)) {
      bytes += sizeOf(batch);
      yield batch;
    }
  }
  await target.write(mount, { bytes: copy.bytes, input: input() }, { replace }).finally(close);
  return bytes;
}
