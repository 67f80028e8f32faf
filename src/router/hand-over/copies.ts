/** Which of the builders' copies of a mount is the one that a repo used last. */
import type { StoredMount } from '../../buildkit/disk-usage.ts';
import type { CacheMount, OwnedMount } from '../../buildkit/llb.ts';
import { minimum } from '../../util/minimum.ts';

/** What a daemon tells of a mount. Those that differ only in their owner look alike, and move together. */
export type MountName = Pick<StoredMount, 'id' | 'hasBase'>;

export const copiesOf = <T extends MountName>({ id, hasBase }: MountName, stored: T[]): T[] =>
  stored.filter((one) => one.id === id && one.hasBase === hasBase);

export const namesIn = (stored: MountName[]): MountName[] => [
  ...new Map(stored.map(({ id, hasBase }) => [`${hasBase} ${id}`, { id, hasBase }])).values(),
];

/** Measuring a mount counts as a use to its daemon. But no build has used it since the repo's last one there ended. */
export const asUsedUntil = <T extends StoredMount>(lastBuildEnd: number, copies: T[]): T[] =>
  copies.map((copy) => ({ ...copy, lastUsedAt: Math.min(copy.lastUsedAt, Math.max(lastBuildEnd, copy.createdAt)) }));

const usedAt = ({ inUse, lastUsedAt }: StoredMount): number => (inUse ? Infinity : lastUsedAt);

export const usedLast = <T extends StoredMount>(copies: T[]): T | undefined => minimum(copies, (copy) => -usedAt(copy));

export const isUsedSince = (copies: StoredMount[], other: StoredMount): boolean =>
  copies.some((copy) => usedAt(copy) > other.lastUsedAt);

/** One with a base can be opened only with an owner that we have seen in a build. */
export const waysToOpen = ({ id, hasBase }: MountName, owned: OwnedMount[] = []): CacheMount[] =>
  hasBase ? owned.filter((mount) => mount.id === id) : [{ id }];
