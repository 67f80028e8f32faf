/** A repo's saves in words, for a build's output, events, `bkpool explain` and the status page. */
import type { Restored, Saved } from './route.ts';

const mebibytes = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(1)} MiB`;

export const describeMounts = ({ mounts, bytes }: { mounts: number; bytes: number }): string =>
  `${mounts} cache mount${mounts === 1 ? '' : 's'} (${mebibytes(bytes)})`;

export const describeSave = (saved: Saved): string =>
  `${describeMounts(saved)}, which take ${mebibytes(saved.storedBytes)} in the bucket, saved from ${saved.from}`;

export function describeRestore(restored: Restored): string {
  const { at, savedAt, mounts, error } = restored;
  if (mounts === 0 || !savedAt) return `cache mounts were not restored: ${error}`;
  const age = describeAge(Date.parse(at) - Date.parse(savedAt));
  return `${describeMounts(restored)} restored, as saved ${age} earlier${error ? `, but not all: ${error}` : ''}`;
}

function describeAge(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)}h` : `${Math.round(seconds / 86_400)}d`;
}
