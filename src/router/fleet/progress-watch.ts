import type { Link } from '../../buildkit/link.ts';
import { runEmptyStep } from '../../buildkit/queries.ts';
import { pause } from '../../util/timing.ts';

const checkEveryMs = 10_000;
const stuckAfterMs = 15_000;

/**
 * Tells whether a daemon still starts steps. It has one scheduler, which waits without a deadline for a cache that any
 * client imports. Every other call is answered meanwhile.
 */
export async function watchProgress(
  dial: () => Promise<Link>,
  report: (stuck: boolean) => void,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    // A dial that fails starts the probes, so an idle router too notices that it has been cut off.
    const link = await dial().catch(() => undefined);
    const overdue = setTimeout(report, stuckAfterMs, true).unref();
    if (link) await runEmptyStep(link, signal).catch(() => undefined);
    clearTimeout(overdue);
    link?.close();
    report(false);
    await pause(checkEveryMs, signal, { ref: false });
  }
}
