import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Link } from '../../buildkit/link.ts';
import type { GatewayResult, GatewayResult_Ref as Ref, SolveRequest } from '../../buildkit/messages.ts';
import type { GatewayResultSchema } from '../../buildkit/messages.ts';
import { onBehalfOf, OwnBuild } from '../../buildkit/own-build.ts';
import { blobInfo } from '../../buildkit/queries.ts';
import { within } from '../../util/timing.ts';
import type { Destination } from './backend.ts';
import { usingCache, type Solved } from './definitions.ts';
import { withAttrs } from './entries.ts';
import { StoreIsSilent, Uploads } from './transfers.ts';

const lookEveryMs = 200;
const letGoTimeoutMs = 5000;

export interface BuildResult {
  /** The client's, whose permissions and policies the definitions need. */
  solve: SolveRequest;
  /** What the client returned, and the definitions of the refs in it. */
  returned: GatewayResult;
  solved: ReadonlyMap<string, Solved>;
}

/**
 * Keeps a result's steps loaded. Solved afresh from the cache, they would be exported without the hashes of the files
 * that they copied, and no other builder could match them.
 */
export class Hold {
  readonly joined: Promise<unknown>;
  readonly #build: OwnBuild;
  #released: Promise<unknown> | undefined;

  constructor(link: Link, result: BuildResult, signal: AbortSignal) {
    this.#build = new OwnBuild(link, signal, onBehalfOf(result.solve));
    this.joined = join(this.#build, result);
  }

  /** Never rejects. */
  async release(): Promise<void> {
    await (this.#released ??= within(letGoTimeoutMs, this.#build.end()).catch(() => undefined));
  }
}

interface ExportOptions {
  destination: Destination;
  signal: AbortSignal;
  /** For a store that is silent. */
  patienceMs: () => number;
  /** For layers that are still being compressed when the signal comes. */
  lingerMs: () => number;
}

/**
 * Exports steps that are being held, and gives the layers that it wrote. Once it settles, it holds nothing itself.
 *
 * A daemon whose export is cancelled while it compresses never lets go of those layers, so that no collection or prune
 * can take them. We therefore stop an export before or after that, and keep one entry's failure from cancelling another.
 */
export async function runExport(link: Link, result: BuildResult, options: ExportOptions): Promise<string[]> {
  const { destination, signal } = options;
  const { entries, session = result.solve.session } = destination;
  const [cancelling, leaving] = [new AbortController(), new AbortController()];
  const sizeOf = async (digest: string): Promise<number | undefined> =>
    Number((await blobInfo(link, digest, leaving.signal))?.size ?? 0);
  const uploads = new Uploads(sizeOf, Date.now());
  let toPrepare = 0;
  let stoppedAt: number | undefined;
  const look = (): void => {
    const now = Date.now();
    if (uploads.isOverdue(now, options.patienceMs())) cancelling.abort(new StoreIsSilent());
    if (!signal.aborted) return;
    stoppedAt ??= now;
    if (uploads.prepared >= toPrepare || now - stoppedAt > options.lingerMs()) cancelling.abort(signal.reason);
  };
  const timer = setInterval(look, lookEveryMs);
  signal.addEventListener('abort', look);

  const exports = entries.map((entry) => withAttrs(entry, { 'ignore-error': 'true' }));
  const build = new OwnBuild(link, cancelling.signal, { ...onBehalfOf(result.solve), session, cache: { exports } });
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
    const joined = await join(build, result);
    signal.throwIfAborted();
    toPrepare = entries.length;
    await build.end(joined);
  } finally {
    clearInterval(timer);
    cancelling.abort();
    await within(letGoTimeoutMs, following);
    leaving.abort();
  }
  if (uploads.written < entries.length) throw new Error(uploads.error ?? 'the builder did not report the export');
  destination.done?.();
  return [...uploads.blobs];
}

async function join(
  build: OwnBuild,
  { returned, solved }: BuildResult,
): Promise<MessageInitShape<typeof GatewayResultSchema>> {
  const joinOne = async ({ id }: Ref): Promise<{ id: string }> => {
    const { definition, sourcePolicies } = solved.get(id) ?? {};
    return { id: definition ? await build.solve({ definition: usingCache(definition), sourcePolicies }) : '' };
  };
  const { ref: only, refs: byPlatform, metadata } = returned;
  const joining = Object.entries(byPlatform?.refs ?? {}).map(
    async ([name, one]) => [name, await joinOne(one)] as const,
  );
  const [single, several] = await Promise.all([only && joinOne(only), Promise.all(joining)]);
  return { ref: single, refs: byPlatform && { refs: Object.fromEntries(several) }, metadata };
}
