import { setTimeout } from 'node:timers/promises';

export interface Backoff {
  firstMs: number;
  maxMs: number;
}

/** Doubles with each failure. Up to a quarter is taken off, so that those who failed together do not retry together. */
export const backoffMs = (failures: number, { firstMs, maxMs }: Backoff): number =>
  Math.min(firstMs * 2 ** (failures - 1), maxMs) * (1 - Math.random() / 4);

/** Ends early, and without an error, when the signal aborts. */
export const pause = (ms: number, signal?: AbortSignal): Promise<void> =>
  setTimeout(Math.max(ms, 0), undefined, { signal }).catch(() => undefined);
