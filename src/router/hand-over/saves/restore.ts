import type { StoredMount } from '../../../buildkit/disk-usage.ts';
import type { Link } from '../../../buildkit/link.ts';
import type { CacheMount } from '../../../buildkit/llb.ts';
import { unlessAborted } from '../../../util/abort.ts';
import { asUsedUntil, copiesOf, namesIn } from '../copies.ts';
import { repoAt } from '../give-way.ts';
import { Mounts, nameOf, type Packs } from '../mounts.ts';
import { Bucket } from './bucket.ts';
import { savedOf, type Catalog, type SavedMount } from './catalog.ts';
import { listRestored } from './changes.ts';
import { filePath } from './files.ts';
import { listingOf, planRestore, type Occasion } from './plans.ts';
import { current, filesOf, type Site } from './site.ts';

/** After it has been stopped. */
const cleanUpMs = 60_000;

export interface Order extends Site, Occasion {
  wanted: CacheMount[];
  /** Stops it. */
  signal: AbortSignal;
  /** It has found something to restore. */
  onBegin: (mounts: CacheMount[]) => void;
}

export interface Outcome {
  /** Absent if the bucket could not be read. */
  catalog?: Catalog;
  /** What the builder had, just before. */
  found?: StoredMount[];
  restored: (SavedMount & { tookMs: number })[];
  /** The saves that were passed over, with the first reason. */
  skipped: SavedMount[];
  why?: string;
  failed: SavedMount[];
  error?: unknown;
}

/** Gives a builder the saved mounts that it lacks, each whole or not at all. Never rejects. */
export class Restore {
  readonly outcome: Outcome = { restored: [], skipped: [], failed: [] };
  /** Resolves when the mounts are ready for builds. */
  readonly ready: Promise<void>;
  /** Resolves when the builder has no copy of the bucket's files left. */
  readonly ended: Promise<void>;

  readonly #order: Order;

  constructor(order: Order) {
    this.#order = order;
    let onReady: () => void;
    this.ready = new Promise((resolve) => (onReady = resolve));
    this.ended = order.daemon
      .use((link) => this.#on(link, () => onReady()))
      .catch(this.#note)
      .finally(() => onReady());
  }

  readonly #note = (error: unknown): void => {
    const { signal } = this.#order;
    this.outcome.error ??= signal.aborted ? signal.reason : error;
  };

  async #on(link: Link, onReady: () => void): Promise<void> {
    const { group, key, signal, patienceMs } = this.#order;
    const mounts = new Mounts(link, repoAt(group, key), AbortSignal.timeout(patienceMs + cleanUpMs));
    const bucket = new Bucket(link, filesOf(this.#order), signal);
    await this.#run(mounts, bucket).catch(this.#note);
    await mounts.close();
    onReady();
    await bucket.close();
  }

  async #run(mounts: Mounts, bucket: Bucket): Promise<void> {
    const { signal, onBegin } = this.#order;
    // Whatever the store does, no build may be given what is left of a broken copy, or go beside one that is under way.
    const reading = bucket.read();
    reading.catch(() => undefined);
    const found = await unlessAborted(signal, mounts.settle());
    const catalog = (this.outcome.catalog = await reading);
    const lacking = await this.#lacking(catalog, mounts, found);
    if (lacking.length === 0) return;

    this.outcome.failed = lacking;
    onBegin(lacking.map(({ mount }) => mount));
    // Another router may have been quicker.
    const settled = await unlessAborted(
      signal,
      mounts.lock().then(() => mounts.settle()),
    );
    const due = (this.outcome.failed = await this.#lacking(catalog, mounts, settled));
    if (due.length === 0) return;
    const fetch = await bucket.fetcher((await mounts.helper()).build);
    const restoreAll = namesIn(due.map(({ mount }) => nameOf(mount))).map(async (name) => {
      const [beganAt, saves] = [Date.now(), due.filter(({ mount }) => copiesOf(name, [nameOf(mount)]).length > 0)];
      const fetched = await Promise.all(saves.map(async (saved) => ({ saved, parts: await fetch(saved) })));
      const write = async (): Promise<number> => {
        for (const { saved, parts } of fetched)
          await mounts.write(saved.mount, packsOf(saved, parts, bucket), { signal });
        // A reset may have come meanwhile, and has passed over a mount that was not there yet.
        if (current(this.#order, { mounts: saves }).mounts.length < saves.length)
          throw new Error('they were reset meanwhile');
        return saves.length;
      };
      const isReplaced = await mounts.replace(name, write);
      this.outcome.failed = this.outcome.failed.filter((saved) => !saves.includes(saved));
      if (isReplaced) this.outcome.restored.push(...saves.map((saved) => ({ ...saved, tookMs: Date.now() - beganAt })));
    });
    await Promise.all(restoreAll.map((one) => one.catch(this.#note)));
  }

  async #lacking(catalog: Catalog, mounts: Mounts, copies: StoredMount[]): Promise<SavedMount[]> {
    const saves = this.#order.wanted.flatMap((mount) => savedOf(current(this.#order, catalog), mount) ?? []);
    const rivals = saves.flatMap(({ mount }) => copiesOf(nameOf(mount), copies));
    // The build that waits for us is running too, but has used no mount yet.
    const used = rivals.length > 0 ? asUsedUntil((await mounts.lastBuild()).endedAt ?? 0, copies) : [];
    Object.assign(this.outcome, { found: copies, skipped: [] });
    return saves.filter((saved) => {
      const plan = planRestore(saved, copiesOf(nameOf(saved.mount), used), this.#order);
      if (typeof plan === 'string') return plan === 'restore';
      this.outcome.skipped.push(saved);
      this.outcome.why ??= plan.skipped;
      return false;
    });
  }
}

function packsOf({ mount, bytes, packs }: SavedMount, parts: string[][], { files }: Bucket): Packs {
  const placed = parts.map((ids, pack) =>
    ids.map((resultId, part) => ({ dest: `/${pack}/${part}`, resultId, readonly: true })),
  );
  return {
    bytes,
    packs: placed.map((pack) => pack.map(({ dest }) => `${dest}${filePath}`)),
    beside: [...placed.flat(), files.stateOf(mount)],
    // So that its next save is of the changes alone.
    afterwards: (record) => listRestored(listingOf({ id: packs.at(-1)?.id ?? '' }, record)),
  };
}
