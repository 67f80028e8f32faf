/** Whether a mount is saved or restored, and on top of what. */
import type { StoredMount } from '../../../buildkit/disk-usage.ts';
import { usedLast } from '../copies.ts';
import { maxPacks, sum, type Pack, type SavedMount } from './catalog.ts';

const MiB = 2 ** 20;
/** Figures say little of a save this small, and restoring it costs little. */
const smallBytes = 16 * MiB;
/** By this much a restore must look slower than a cold build. */
const marginMs = 3000;
/** For a spill, an older copy is nearly as warm. */
const quickMs = 2000;

/** The name of the listing that a builder keeps of a pack, for the copy that it was made from or restored to. */
export const listingOf = ({ id }: Pick<Pack, 'id'>, record: string): string => `${id}.${record.replace(/\W/g, '')}`;

/**
 * To open a mount is to use it, and one that was opened for every save would never be collected. Nor would one that was
 * saved anew whenever its save expired, so a copy is left alone that has not been used since `unusedBefore`.
 */
export function mayHaveChanged(saved: SavedMount | undefined, copies: StoredMount[], unusedBefore: number): boolean {
  const itsOwn = copies.find(({ record }) => record === saved?.record);
  const latest = usedLast(copies.filter(({ base }) => !itsOwn || base === itsOwn.base));
  const isAsSaved = latest === itsOwn && saved?.leftAt === latest?.lastUsedAt;
  return latest !== undefined && latest.lastUsedAt > unusedBefore && !isAsSaved;
}

export interface SavePlan {
  /** The packs that stay. The new one has what has changed since the last of them. */
  onto: Pack[];
  /** The listings that the builder keeps. The first is one to fold the later packs onto. */
  keep: string[];
  /** The copy comes of the save, so if it is empty, a build has emptied it. */
  descends: boolean;
}

/** Nothing if the save is newer than the copy, whose `lastUsedAt` is when a build used it. */
export function planSave(saved: SavedMount | undefined, copy: StoredMount, listings: string[]): SavePlan | undefined {
  const packs = saved?.packs ?? [];
  const listed = packs.flatMap((pack, index) => (listings.includes(listingOf(pack, copy.record)) ? index : []));
  const descends = listed.includes(packs.length - 1) || saved?.record === copy.record;
  if (saved && !descends && copy.lastUsedAt <= saved.usedAt) return undefined;

  // By then as much has been sent in changes as it takes to begin again.
  const isBloated = sum(packs, ({ bytes }) => bytes) > 2 * copy.bytes + MiB;
  const [first = -1, last = -1] = [listed[0], listed.at(-1)];
  const foldedOnto = first < maxPacks / 2 ? first : -1;
  const since = isBloated ? -1 : last + 1 < maxPacks ? last : foldedOnto;
  // The last stays too, in case the new pack never arrives.
  const keep = packs.filter((_, index) => index === first || index === last);
  return { onto: packs.slice(0, since + 1), keep: keep.map((pack) => listingOf(pack, copy.record)), descends };
}

/** By how long it last took, or else by how long its packs took to send. */
const restoreMsOf = ({ restoreMs, packs }: SavedMount): number => restoreMs ?? sum(packs, ({ uploadMs }) => uploadMs);

export interface Occasion {
  isSpill: boolean;
  patienceMs: number;
}

/** `copies` are the builder's, with the times at which builds used them. `skipped` completes "because …". */
export function planRestore(
  saved: SavedMount,
  copies: StoredMount[],
  { isSpill, patienceMs }: Occasion,
): 'keep' | 'restore' | { skipped: string } {
  const isCurrent = ({ inUse, record, lastUsedAt }: StoredMount): boolean =>
    inUse || record === saved.record || lastUsedAt >= saved.usedAt;
  if (copies.some(isCurrent)) return 'keep';
  if (sum(saved.packs, ({ storedBytes }) => storedBytes) <= smallBytes) return 'restore';

  const [expectedMs, { coldMs = Infinity }] = [restoreMsOf(saved), saved];
  if (copies.length > 0 && isSpill && expectedMs > quickMs) return 'keep';
  const seconds = (ms: number): string => `${Math.round(ms / 1000)}s`;
  const takes = `that takes about ${seconds(expectedMs)}`;
  if (expectedMs > coldMs + marginMs) return { skipped: `${takes}, and a cold build took ${seconds(coldMs)}` };
  return expectedMs > patienceMs ? { skipped: `${takes}, which is longer than routing.waitForHome` } : 'restore';
}
