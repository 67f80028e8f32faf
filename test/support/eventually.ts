import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats a check until it neither throws nor returns `false`, and gives its value. Time out, and its last error stands. */
export async function eventually<T>(check: () => T | Promise<T>, { timeoutMs = 60_000, intervalMs = 100 } = {}) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    try {
      const value = await check();
      if (value === false) throw new Error(`still false after ${timeoutMs} ms: ${check}`);
      return value;
    } catch (error) {
      if (Date.now() >= deadline) throw error;
    }
    await sleep(intervalMs);
  }
}
