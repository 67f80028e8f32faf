import { durationMs } from '../../../api/duration.ts';
import type { Emptied } from '../../../api/route.ts';
import type { Link } from '../../../buildkit/link.ts';
import { minimum } from '../../../util/minimum.ts';
import { betweenBuilds, GaveWay, repoAt } from '../give-way.ts';
import { Mounts } from '../mounts.ts';
import { Bucket, Incomplete } from './bucket.ts';
import { labelOf, packsIn, savedOf, sum, type Catalog, type Figures, type Pack, type SavedMount } from './catalog.ts';
import { slotOf } from './files.ts';
import { current, filesOf, type Site } from './site.ts';
import { stageAll, type Staged } from './stage.ts';

const timeoutMs = 30 * 60_000;

export interface Order extends Site {
  /** `build`: one has passed. `stop`: the disk is about to go. `emptied`: only so that the bucket knows of that. */
  reason: 'build' | 'stop' | 'emptied';
  /** Nothing is done if the bucket has a save from after this time. */
  unlessSince: number;
  /** What this router has measured, by the mounts' labels. */
  figures: ReadonlyMap<string, Figures> | undefined;
  signal: AbortSignal;
}

export interface Outcome {
  /** What the bucket holds now, if it was written. */
  catalog?: Catalog;
  uploadedBytes: number;
  /** How long it took to read the mounts, which is the gap between builds that a save needs. */
  readMs?: number;
  /** When and where all the mounts were read, by this save or by one that it has to wait for. */
  read?: { at: number; from: string };
  /** Not all is saved, and another try would do more. */
  isUnfinished: boolean;
  /** The bucket had lost a part of an earlier save. */
  foundLoss?: boolean;
  error?: unknown;
}

/** One save of one repo. Never rejects. */
export async function save(order: Order): Promise<Outcome> {
  const outcome: Outcome = { uploadedBytes: 0, isUnfinished: false };
  const deadline = AbortSignal.timeout(timeoutMs);
  const onLink = async (link: Link): Promise<void> => {
    const mounts = new Mounts(link, repoAt(order.group, order.key), deadline);
    const bucket = new Bucket(link, filesOf(order), AbortSignal.any([deadline, order.signal]));
    await new Save(order, mounts, bucket, outcome).run(deadline).finally(async () => {
      await bucket.close();
      await mounts.close();
    });
  };
  await order.daemon.use(onLink).catch((error: unknown) => note(error, outcome));
  return outcome;
}

function note(error: unknown, outcome: Outcome): undefined {
  if (error instanceof GaveWay) outcome.isUnfinished = true;
  else outcome.error ??= error;
}

const markOf = ({ id }: SavedMount['mount'], at: number): Emptied => ({ id, at: new Date(at).toISOString() });

class Save {
  readonly #order: Order;
  readonly #mounts: Mounts;
  readonly #bucket: Bucket;
  readonly #outcome: Outcome;
  readonly #slot: number;
  /** What this save adds to the catalog. */
  readonly #added: Catalog = { mounts: [], emptied: [] };
  readonly #uploaded: Pack[] = [];

  constructor(order: Order, mounts: Mounts, bucket: Bucket, outcome: Outcome) {
    [this.#order, this.#mounts, this.#bucket, this.#outcome] = [order, mounts, bucket, outcome];
    this.#slot = slotOf(order.daemon.name);
  }

  async run(deadline: AbortSignal): Promise<void> {
    const { reason, unlessSince } = this.#order;
    if (reason === 'stop' && (await this.#mounts.list()).length === 0) return;
    // Routers take turns on one builder, so the catalog that we read is the last that it has written.
    await (await this.#mounts.helper()).open(this.#bucket.files.lock);
    if (reason === 'emptied') return this.#publish();

    const catalog = current(this.#order, await this.#bucket.read());
    const latest = minimum(catalog.mounts, ({ savedAt }) => -savedAt);
    if (latest && latest.savedAt > unlessSince) {
      return void Object.assign(this.#outcome, {
        read: { at: latest.savedAt, from: latest.from },
        isUnfinished: true,
        catalog,
      });
    }
    const readAt = Date.now();
    const staged = await this.#stage(catalog, deadline);
    if (!staged) return;
    this.#outcome.readMs = Date.now() - readAt;
    for (const one of staged) await this.#send(one, catalog, readAt);
    if (staged.length + catalog.mounts.length === 0) return;
    await this.#publish();
    if (!this.#outcome.isUnfinished) this.#outcome.read = { at: readAt, from: this.#order.daemon.name };
  }

  /** What was staged before a build came is saved all the same. Gives nothing if no mount was looked at. */
  async #stage(catalog: Catalog, deadline: AbortSignal): Promise<Staged[] | undefined> {
    const { group, key, reason, signal } = this.#order;
    const unusedBefore = Date.now() - durationMs(group.config.cache.mounts.keepFor) / 2;
    const [staged, stopping] = [[] as Staged[], new AbortController()];
    const stop = (): void => stopping.abort(signal.reason);
    const onFailure = (error: unknown): void => void (stopping.signal.aborted || note(error, this.#outcome));
    let isDue = false;
    signal.throwIfAborted();
    signal.addEventListener('abort', stop);
    await betweenBuilds(this.#order, key, { stopping, deadline }, async (mounts, copies) => {
      const { running, passed, endedAt: lastBuildEnd = Infinity } = await mounts.lastBuild();
      if (running) throw new GaveWay('a build is running');
      // A step that was cut short may have left half a file. The next build that passes has the repo saved.
      isDue = passed !== false || reason === 'stop';
      const emptied = group.routes.get(key)?.emptied ?? [];
      const staging = {
        mounts,
        files: this.#bucket.files,
        catalog,
        lastBuildEnd,
        unusedBefore,
        emptied,
        signal: stopping.signal,
      };
      if (isDue) await stageAll(copies, { ...staging, onStaged: (one) => staged.push(one), onFailure });
    }).catch((error: unknown) => {
      note(error, this.#outcome);
      isDue = false;
    });
    signal.removeEventListener('abort', stop);
    return isDue || staged.length > 0 ? [...staged] : undefined;
  }

  async #send({ onto, next, ...staged }: Staged, catalog: Catalog, savedAt: number): Promise<void> {
    const { daemon, figures } = this.#order;
    const { mount } = staged;
    const sent = next ? [await this.#bucket.upload(mount, next, this.#slot)] : [];
    this.#uploaded.push(...sent);
    this.#outcome.uploadedBytes += sum(sent, ({ storedBytes }) => storedBytes);
    const packs = [...onto, ...sent];
    if (packs.length === 0) return void this.#added.emptied.push(markOf(mount, savedAt));
    const { coldMs, restoreMs } = { ...savedOf(catalog, mount), ...figures?.get(labelOf(mount)) };
    // How long other packs took to restore says nothing of these.
    const known = { coldMs, restoreMs: onto.length > 0 ? restoreMs : undefined };
    this.#added.mounts.push({ ...staged, ...known, packs, savedAt, from: daemon.name });
  }

  /** The upload may have taken long, so the catalog is read again. Saves that have lost a part are left out, and made anew. */
  async #publish(): Promise<void> {
    const before = await this.#bucket.read();
    for (;;) {
      const catalog = current(this.#order, this.#added, before);
      try {
        await this.#bucket.write(catalog, this.#slot);
      } catch (error) {
        if (!(error instanceof Incomplete)) throw error;
        this.#added.emptied.push(...error.mounts.map(({ mount, savedAt }) => markOf(mount, savedAt)));
        Object.assign(this.#outcome, { isUnfinished: true, foundLoss: true });
        continue;
      }
      this.#outcome.catalog = catalog;
      const needed = new Set(packsIn(catalog).map(({ id }) => id));
      return this.#bucket.discard([...packsIn(before), ...this.#uploaded].filter(({ id }) => !needed.has(id)));
    }
  }
}
