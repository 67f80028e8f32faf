/** Marks of the cache mounts that somebody has emptied on purpose. */
import type { Emptied } from '../../api/route.ts';

/** In place of an id. */
export const allMounts = '';

const maxMarks = 32;
const maxIdLength = 1024;

export const isEmptiedSince = (marks: Emptied[], id: string, time: number): boolean =>
  marks.some((mark) => (mark.id === id || mark.id === allMounts) && Date.parse(mark.at) >= time);

/** The last mark of each mount. Those for which there is no room become one for all mounts, which costs only warmth. */
export function latestOf(marks: Emptied[]): Emptied[] {
  const latest: Emptied[] = [];
  for (const { id, at } of marks.toSorted((a, b) => Date.parse(b.at) - Date.parse(a.at))) {
    if (isEmptiedSince(latest, id, Date.parse(at))) continue;
    const fits = latest.length < maxMarks - 1 && id.length <= maxIdLength;
    latest.push({ id: fits ? id : allMounts, at });
  }
  return latest;
}
