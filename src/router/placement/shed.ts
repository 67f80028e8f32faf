import type { Home } from '../routes/route-book.ts';
import type { Snapshot } from './place.ts';

export interface Resident extends Home {
  key: string;
  lastBuildAt: number;
  cacheMountBytes?: number;
}

/** For each builder, the share of the recent past for which it was full. */
export type Pressure = ReadonlyMap<string, number>;

const memoryMs = 10 * 60_000;
const overloaded = 0.5;
const relaxed = 0.2;
const activeWithinMs = 30 * 60_000;

export const isActive = ({ lastBuildAt }: { lastBuildAt: number }, now: number): boolean =>
  now - lastBuildAt < activeWithinMs;

export function pressureAfter(before: Pressure, fleet: Snapshot, elapsedMs: number): Map<string, number> {
  const kept = Math.exp(-elapsedMs / memoryMs);
  const after = new Map<string, number>();
  for (const { name, maxBuilds } of fleet.builders.values()) {
    after.set(name, (before.get(name) ?? 0) * kept + (fleet.buildsOn(name) >= maxBuilds ? 1 - kept : 0));
  }
  return after;
}

export const overloadedBuilders = (pressure: Pressure): string[] =>
  [...pressure].flatMap(([name, share]) => (share > overloaded ? [name] : []));

/** Gives a move a few minutes to show before the builder sheds again. */
export const pressureAfterShedding = 0.35;

/** The one repo that an overloaded builder gives up: the one with the least to download again. */
export function shed(
  residents: readonly Resident[],
  pressure: Pressure,
  fleet: Snapshot,
  now: number,
): { key: string; to: string } | undefined {
  // Moving a repo that is not being built would take no load away.
  const active = residents.filter((resident) => isActive(resident, now));
  // A repo that fills a builder on its own would fill the next one too.
  if (active.length < 2) return undefined;
  const takesMore = (name: string): boolean =>
    fleet.builders.get(name)?.presence === 'up' && (pressure.get(name) ?? 0) < relaxed;
  // Mounts that are never left alone long enough to be measured are the last to move.
  const cost = ({ cacheMountBytes = Number.MAX_SAFE_INTEGER }: Resident): number => cacheMountBytes;
  const byCost = active.filter(({ pinned }) => !pinned).sort((a, b) => cost(a) - cost(b));
  for (const { key } of byCost) {
    // Its spills went along the ring, so it may be warm there already.
    const to = fleet.ring.choicesFor(key).find(takesMore);
    if (to) return { key, to };
  }
  return undefined;
}
