/**
 * A daemon hands a build or a session to whoever names it, and its history shows such names to every client. A router
 * knows only the builds that came through it, so it asks the daemon about the rest.
 */
import { Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { decode, encode, HistoryEventSchema, HistoryRequestSchema } from '../../buildkit/messages.ts';
import { replyBudget } from '../../buildkit/reply-budget.ts';
import { pause } from '../../util/timing.ts';

/** A daemon refuses a ref for 10 s after its build has ended. */
const rememberedForMs = 11_000;
const maxWaitMs = 120_000;
const lookEveryMs = 500;

const request = encode(HistoryRequestSchema, { activeOnly: true, earlyExit: true });

/** The builds under way whose records hold any of these names. A daemon that keeps no history shows no names either. */
export async function activeBuildsNaming(
  names: string[],
  link: Link,
  signal: AbortSignal,
): Promise<{ ref: string; options: Record<string, string> }[]> {
  const builds: { ref: string; options: Record<string, string> }[] = [];
  const fits = replyBudget();
  const see = (event: Buffer): undefined => {
    const record = names.some((name) => event.includes(name)) && decode(HistoryEventSchema, event).record;
    if (record && fits(event)) builds.push({ ref: record.ref, options: record.frontendAttrs });
  };
  await link.each(Method.listenHistory, request, { signal }, see).catch((error: unknown) => {
    if (!link.alive || signal.aborted) throw error;
  });
  return builds;
}

/** For a job that comes back to a builder. It may have lost only its connection, and the daemon still know its ref. */
export async function untilForgotten(ref: string, lostAt: number, link: Link, signal: AbortSignal): Promise<void> {
  const deadline = Date.now() + maxWaitMs;
  for (let activeAt = lostAt; Date.now() < deadline; await pause(lookEveryMs, signal)) {
    if ((await activeBuildsNaming([ref], link, signal)).some((build) => build.ref === ref)) activeAt = Date.now();
    if (Date.now() - activeAt > rememberedForMs) return;
  }
}
