import { Code, GrpcError, Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import {
  decode,
  encode,
  HistoryRequestSchema,
  millisecondsOf,
  SubjectSchema,
  UpdateHistoryRequestSchema,
  type HistoryRequest,
} from '../../buildkit/messages.ts';
import { blobInfo, historyEvents } from '../../buildkit/queries.ts';
import type { Call } from '../calls/call.ts';
import { relay } from '../calls/relay.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { askEachBuilder, onEachBuilder } from '../fleet/fan-out.ts';
import { showsBlob, showsBuild, type Sight } from './sight.ts';

/** buildx asks for this ref in most commands, only to see whether the call exists. */
const featureTestRef = 'buildx-test-history-api-feature';
/** Release 0.1.0 left a record of each export, with a copy of its build's log. */
const exportMark = 'buildkitpool.dev/export';
const lookUpMs = 10_000;

const noSuchBuild = (ref: string): GrpcError =>
  new GrpcError(Code.notFound, `no such job ${ref.slice(0, 64)} on any builder that is up`);

export async function serveHistory(call: Call, request: HistoryRequest, sight: Sight): Promise<void> {
  // A daemon would count other repos' builds towards the limit.
  const bytes = sight.scope() ? encode(HistoryRequestSchema, { ...request, limit: 0 }) : await call.request();
  call.answerWithClock();
  if (request.ref === featureTestRef) return call.finish();
  if (!request.earlyExit) return follow(call, bytes, sight);

  const finished: { event: Buffer; createdAt: number }[] = [];
  await askEachBuilder(sight.daemons(), async (link) => {
    for await (const { event, record } of clientsEvents(link, bytes, sight, call.over)) {
      // As on one daemon, the limit is for finished builds, and keeps the newest.
      if (request.limit > 0 && record?.completedAt)
        finished.push({ event, createdAt: millisecondsOf(record.createdAt) });
      else if (!call.send(event)) await call.drained();
    }
    finished.sort((a, b) => b.createdAt - a.createdAt).splice(Math.max(request.limit, 0));
  });
  for (const { event } of finished) call.send(event);
  call.finish();
}

/** Whoever lists the history may be about to remove it, and could not name a record that is not listed. */
async function* clientsEvents(
  link: Link,
  request: Uint8Array,
  { scope }: Sight,
  signal: AbortSignal,
): ReturnType<typeof historyEvents> {
  for await (const one of historyEvents(link, request, signal)) {
    if (!showsBuild(scope(), one.record)) continue;
    const { ref, frontendAttrs, completedAt } = one.record ?? {};
    if (!frontendAttrs?.[exportMark]) yield one;
    else if (completedAt) {
      const removal = encode(UpdateHistoryRequestSchema, { ref, delete: true });
      await link.unary(Method.updateHistory, removal, { signal }).catch(() => undefined);
    }
  }
}

/** Goes on as builders come and go, and keeps none of them from going. */
function follow(call: Call, request: Uint8Array, sight: Sight): void {
  const { daemons } = sight;
  const followed = new Set<Daemon>();
  const followOne = async (daemon: Daemon): Promise<void> => {
    const link = await daemon.dial();
    const { leaving } = daemon;
    const close = (): void => link.close();
    leaving.addEventListener('abort', close);
    try {
      if (leaving.aborted) return;
      for await (const { event } of clientsEvents(link, request, sight, call.over)) {
        // The client's trust may have changed.
        if (!daemons().includes(daemon)) return;
        if (!call.send(event)) await call.drained();
      }
    } finally {
      leaving.removeEventListener('abort', close);
      close();
    }
  };
  const followAll = (): void => {
    for (const daemon of daemons().filter((one) => one.up && !followed.has(one))) {
      followed.add(daemon);
      followOne(daemon)
        .catch((error: unknown) => error instanceof GrpcError && error.code !== Code.unavailable && call.fail(error))
        .finally(() => followed.delete(daemon));
    }
  };
  const timer = setInterval(followAll, 1000);
  call.onOver(() => clearInterval(timer));
  followAll();
}

export async function serveHistoryUpdate(call: Call, ref: string, sight: Sight): Promise<void> {
  const daemon = await builderOf(ref, sight);
  if (!daemon) throw noSuchBuild(ref);
  await relayTo(daemon, call);
}

/** Relays the output of a build that is not the caller's. False if no builder knows it, or it is `ours` after all. */
export async function replayStatus(call: Call, ref: string, sight: Sight, ours: () => boolean): Promise<boolean> {
  const daemon = await builderOf(ref, sight);
  if (!daemon || ours()) return false;
  await relayTo(daemon, call);
  return true;
}

/** Provenance, traces and errors, which a history record names by digest. Most often it is of the client's own build. */
export async function serveContent(call: Call, { daemons, scope }: Sight, own: Link[]): Promise<void> {
  const { id } = decode(SubjectSchema, await call.request());
  const has = (link: Link, signal = AbortSignal.timeout(lookUpMs)): Promise<boolean> =>
    blobInfo(link, id, signal)
      .then((info) => info !== undefined && showsBlob(scope(), id, link, signal))
      .catch(() => false);
  for (const link of own) if (await has(link)) return relay(call, link);
  const daemon = await find(daemons, has);
  if (!daemon) throw new GrpcError(Code.notFound, `content digest ${id.slice(0, 80)}: not found`);
  await relayTo(daemon, call);
}

/** By a filter: once a daemon has been asked for a record by its ref, it only hides that record when told to remove it. */
function builderOf(ref: string, { daemons, scope }: Sight): Promise<Daemon | undefined> {
  // Filters have no quoting that every version reads, so an unusual ref is looked for among all records.
  const filter = /^[\w.-]+$/.test(ref) ? [`ref==${ref}`] : [];
  const request = encode(HistoryRequestSchema, { filter, earlyExit: true });
  return find(daemons, async (link) => {
    for await (const { record } of historyEvents(link, request, AbortSignal.timeout(lookUpMs))) {
      if (record?.ref === ref) return showsBuild(scope(), record);
    }
    return false;
  });
}

async function find(daemons: Sight['daemons'], has: (link: Link) => Promise<boolean>): Promise<Daemon | undefined> {
  const { results } = await onEachBuilder(daemons(), async (link, daemon) => ((await has(link)) ? daemon : undefined));
  return results.find(Boolean);
}

function relayTo(daemon: Daemon, call: Call): Promise<void> {
  return daemon.use((link) => {
    relay(call, link);
    return new Promise((resolve) => call.onOver(resolve));
  });
}
