import { setTimeout as sleep } from 'node:timers/promises';

const lookEveryMs = 10;

export interface Backoff {
  firstMs: number;
  maxMs: number;
}

/** Doubles with each failure. Up to a quarter is taken off, so that those who failed together do not retry together. */
export const backoffMs = (failures: number, { firstMs, maxMs }: Backoff): number =>
  Math.min(firstMs * 2 ** (failures - 1), maxMs) * (1 - Math.random() / 4);

/** Ends early, and without an error, when the signal aborts. */
export const pause = (ms: number, signal?: AbortSignal, { ref = true } = {}): Promise<void> =>
  sleep(Math.max(ms, 0), undefined, { signal, ref }).catch(() => undefined);

/** What the task gives, or nothing if it takes longer. The task goes on either way. */
export function within<T>(ms: number, task: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, undefined);
    void task.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Resolves when it no longer holds, or after that time. */
export async function waitWhile(holds: () => boolean, limitMs: number): Promise<void> {
  const deadline = Date.now() + limitMs;
  while (holds() && Date.now() < deadline) await pause(Math.min(lookEveryMs, deadline - Date.now()));
}
