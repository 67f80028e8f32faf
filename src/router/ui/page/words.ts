import { formatSize } from '../../../api/size.ts';
import { html, type Html } from './html.ts';

export function duration(ms: number): string {
  const seconds = Math.round(Math.max(ms, 0) / 1000);
  if (seconds < 120) return `${seconds}s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)}m`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)}h` : `${Math.round(seconds / 86_400)}d`;
}

export const ago = (time: string, now: string): string => `${duration(Date.parse(now) - Date.parse(time))} ago`;

export const size = (bytes: number | undefined): string =>
  bytes === undefined ? '–' : `${formatSize(bytes)}B`.replace(/(?<=\d)(?=[A-Z])/, ' ');

export const percent = (part: number, whole: number): string =>
  whole === 0 ? '–' : `${Math.round((100 * part) / whole)}%`;

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** A state, a placement or an outcome, with its colour beside it. */
export const badge = (word: string | undefined): Html =>
  word ? html`<span class="badge ${word}">${word}</span>` : html`–`;

export const repoLink = (key: string): Html => html`<a class="repo" href="?key=${encodeURIComponent(key)}">${key}</a>`;
