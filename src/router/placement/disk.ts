import type { DiskUse } from '../../buildkit/disk-usage.ts';

export interface Disk {
  bytes: number;
  cacheMountBytes: number;
  /** The bytes of each namespace's cache mounts. */
  namespaces: Map<string, number>;
  /** By record. */
  mounts: Map<string, { namespace: string; bytes: number; measuredAt: number }>;
  /** False if the last reading left mounts out. */
  complete: boolean;
}

/** A mount that a partial reading leaves out is in demand, or gone. After this long, it counts as gone. */
const rememberMs = 24 * 3_600_000;
/** Of the names of those mounts, which an untrusted daemon can make up without end. */
const maxRememberedBytes = 2 ** 22;

/** What we know of a disk after one more reading. */
export function diskAfter(before: Disk | undefined, reading: DiskUse & { complete: boolean }, now: number): Disk {
  const { complete, otherBytes } = reading;
  const known = complete ? [] : [...(before?.mounts ?? [])];
  const knownBytes = known.reduce((sum, [record, { namespace }]) => sum + record.length + namespace.length + 64, 0);
  const earlier = knownBytes > maxRememberedBytes ? [] : known;
  const mounts = new Map(earlier.filter(([, { measuredAt }]) => now - measuredAt < rememberMs));
  for (const { record, namespace, bytes } of reading.mounts) mounts.set(record, { namespace, bytes, measuredAt: now });

  const namespaces = new Map<string, number>();
  let cacheMountBytes = 0;
  for (const { namespace, bytes } of mounts.values()) {
    namespaces.set(namespace, (namespaces.get(namespace) ?? 0) + bytes);
    cacheMountBytes += bytes;
  }
  return { bytes: otherBytes + cacheMountBytes, cacheMountBytes, namespaces, mounts, complete };
}
