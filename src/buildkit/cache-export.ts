import type { MessageInitShape } from '@bufbuild/protobuf';
import { within } from '../util/timing.ts';
import { withAttrs, type CacheEntry } from './cache-entries.ts';
import { StoreIsSilent, Uploads } from './cache-transfers.ts';
import type { Link } from './link.ts';
import type { GatewayResultSchema } from './messages.ts';
import { OwnBuild, type BuildOptions } from './own-build.ts';
import { blobInfo } from './queries.ts';

const lookEveryMs = 200;
const letGoTimeoutMs = 5000;

export type Result = MessageInitShape<typeof GatewayResultSchema>;

export interface Export {
  entries: CacheEntry[];
  options: BuildOptions;
  /** Gives what is to be exported. */
  solve: (build: OwnBuild) => Promise<Result>;
}

export interface Limits {
  signal: AbortSignal;
  /** For a store that is silent. */
  patienceMs: () => number;
  /** For layers that are still being compressed when the signal comes. */
  lingerMs: () => number;
}

export class ExportFailed extends Error {
  /** The layers that the store lacked, and that it was not given. */
  readonly unwritten: string[];

  constructor({ error, unwritten }: Uploads) {
    super(error ?? 'the builder did not report the export');
    this.unwritten = [...unwritten];
  }
}

/**
 * Exports a result from a build of our own. Once it settles, it holds nothing on the builder.
 *
 * A daemon whose export is cancelled while it compresses never lets go of those layers, so that no collection or prune
 * can take them. We therefore stop an export before or after that, and keep one entry's failure from cancelling another.
 */
export async function exportCache(link: Link, { entries, options, solve }: Export, limits: Limits): Promise<Uploads> {
  const { signal } = limits;
  const [cancelling, leaving] = [new AbortController(), new AbortController()];
  const sizeOf = async (digest: string): Promise<number | undefined> =>
    Number((await blobInfo(link, digest, leaving.signal))?.size ?? 0);
  const uploads = new Uploads(sizeOf, Date.now());
  let toPrepare = 0;
  let stoppedAt: number | undefined;
  const look = (): void => {
    const now = Date.now();
    if (uploads.isOverdue(now, limits.patienceMs())) cancelling.abort(new StoreIsSilent());
    if (!signal.aborted) return;
    stoppedAt ??= now;
    if (uploads.prepared >= toPrepare || now - stoppedAt > limits.lingerMs()) cancelling.abort(signal.reason);
  };
  const timer = setInterval(look, lookEveryMs);
  signal.addEventListener('abort', look);

  const exports = entries.map((entry) => withAttrs(entry, { 'ignore-error': 'true' }));
  const build = new OwnBuild(link, cancelling.signal, { ...options, cache: { exports } });
  let following: Promise<unknown> = Promise.resolve();
  const follow = async (): Promise<void> => {
    for await (const status of build.progress(leaving.signal)) {
      await uploads.see(status, Date.now());
      if (signal.aborted) look();
    }
  };
  try {
    // Azure's exporter asks its store a question before the build begins.
    await build.begun();
    following = follow().catch(() => undefined);
    const result = await solve(build);
    signal.throwIfAborted();
    toPrepare = entries.length;
    await build.end(result);
  } finally {
    clearInterval(timer);
    signal.removeEventListener('abort', look);
    cancelling.abort();
    await within(letGoTimeoutMs, following);
    leaving.abort();
  }
  if (uploads.written < entries.length) throw new ExportFailed(uploads);
  return uploads;
}
