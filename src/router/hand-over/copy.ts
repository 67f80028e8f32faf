/** Replaces one mount at a repo's new home with another builder's copy. */
import { pruneRecords, type StoredMount } from '../../buildkit/disk-usage.ts';
import { sizeOf } from '../../buildkit/framing.ts';
import type { Link } from '../../buildkit/link.ts';
import type { Batch } from '../../buildkit/container-runner.ts';
import { isUsedSince, usedLast, type CacheMount } from './copies.ts';
import { outputOf, type Container, type Helper } from './helper.ts';
import * as scripts from './scripts.ts';

/** One builder's copies of the mount. */
export interface Side {
  link: Link;
  helper: () => Promise<Helper>;
  copies: () => Promise<StoredMount[]>;
  /** The same copies, with the times at which builds used them. */
  asUsed: (copies: StoredMount[]) => Promise<StoredMount[]>;
}

interface Task {
  ways: CacheMount[];
  /** The source's copies, with the times at which builds used them. */
  originals: StoredMount[];
  source: Side;
  target: Side;
}

export type Copied = { mounts: number; bytes: number } | 'kept';

const cannotOpen = 'a mount starts from an image or stage, or has an owner that this router has not seen';
const maxPrunes = 3;

/**
 * Afterwards the target has one builder's copy, whole, or none: its own if a build has used that one last, and
 * otherwise the source's. The source is only read.
 */
export async function copyMount({ ways, originals, source, target }: Task, signal: AbortSignal): Promise<Copied> {
  const latest = usedLast(originals);
  if (!latest) return { mounts: 0, bytes: 0 };
  const present = await target.copies();
  const isNewer = isUsedSince(present, latest) && isUsedSince(await target.asUsed(present), latest);
  if (isNewer && (await areWhole(present, ways, target))) return 'kept';

  const discard = (chosen: (copy: StoredMount) => boolean): Promise<boolean> => remove(target, chosen, signal);
  // First, so that an outdated copy does not stand in for one that fails to come.
  if (!(await discard(() => true))) return 'kept';
  const copied: StoredMount[] = [];
  let bytes = 0;
  try {
    for (const mount of ways) {
      const original = await openLatest(mount, source, originals, signal);
      if (!original) continue;
      bytes += await transfer(original, mount, await target.helper());
      copied.push(original.copy);
    }
    // With two copies, the daemon would give the next build either.
    const arrived = await target.copies();
    if (arrived.some(({ ours }) => !ours)) throw new Error(scripts.usedMeanwhile);
    if (arrived.length < copied.length) throw new Error('the new home collected a mount as soon as it had come');
  } catch (error) {
    await discard(({ ours }) => ours).catch(() => undefined);
    throw error;
  }
  if (!copied.includes(latest)) throw new Error(cannotOpen);
  return { mounts: copied.length, bytes };
}

/** A copy that a router began, and died over, looks as recent as one that a build has used. */
async function areWhole(copies: StoredMount[], ways: CacheMount[], { helper }: Side): Promise<boolean> {
  if (!copies.some(({ ours }) => ours)) return true;
  const whole = await Promise.all(ways.map(async (mount) => (await helper()).sweep(mount)));
  return whole.includes(true);
}

/** False if a build has one of them open. A prune also passes over one that is being measured. */
async function remove(side: Side, chosen: (copy: StoredMount) => boolean, signal: AbortSignal): Promise<boolean> {
  for (let prunes = 0; ; prunes++) {
    const copies = (await side.copies()).filter(chosen);
    if (copies.length === 0) return true;
    if (prunes === maxPrunes || copies.some(({ inUse }) => inUse)) return false;
    await pruneRecords(side.link, copies, signal);
  }
}

interface Original {
  copy: StoredMount;
  close: () => Promise<void>;
  run: Container['run'];
}

/** Builds that overlap leave several copies, and the daemon opens any that is free. So we hold those until it is ours. */
export async function openLatest(
  mount: CacheMount,
  source: Omit<Side, 'asUsed'>,
  originals: StoredMount[],
  signal: AbortSignal,
): Promise<Original | undefined> {
  const held = new Map<string | undefined, Container>();
  const close = async (): Promise<void> => {
    for (const container of held.values()) await container.close();
    held.clear();
  };
  for (;;) {
    const container = await (await source.helper()).open(mount, { readonly: true });
    const opened = (await source.copies()).filter(({ inUse, record }) => inUse && !held.has(record));
    const copy = originals.find(({ record }) => opened.some((one) => one.record === record));
    held.set(copy?.record, container);
    if (copy && copy === usedLast(originals.filter(({ base }) => base === copy.base))) {
      return { copy, run: container.run, close };
    }
    if (copy) continue;
    // The builder had none with this owner, and has made an empty one.
    await close();
    await pruneRecords(
      source.link,
      opened.filter(({ ours }) => ours),
      signal,
    );
    return undefined;
  }
}

/** Gives the bytes that it took. The signal ends the reading, and so the copy, unless all has been read. */
export async function transfer(
  { copy, run, close }: Original,
  mount: CacheMount,
  target: Helper,
  { replace, signal }: { replace: boolean; signal?: AbortSignal } = { replace: false },
): Promise<number> {
  let bytes = 0;
  async function* archive(): AsyncGenerator<Batch> {
    for await (const batch of run(scripts.pack, { signal })) {
      bytes += sizeOf(batch);
      yield batch;
    }
  }
  try {
    await outputOf(await target.open(mount), scripts.unpack(copy.bytes, { replace }), archive());
  } finally {
    await close();
  }
  return bytes;
}
