import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Link } from '../../buildkit/link.ts';
import type { GatewayResult, GatewayResult_Ref as Ref, SolveRequest } from '../../buildkit/messages.ts';
import type { GatewayResultSchema } from '../../buildkit/messages.ts';
import { onBehalfOf, OwnBuild } from '../../buildkit/own-build.ts';
import { blobInfo } from '../../buildkit/queries.ts';
import { within } from '../../kube/timing.ts';
import { usingCache, type Solved } from './definitions.ts';
import type { CacheEntry } from './entries.ts';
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

/** Exports steps that are being held, and gives the layers that it wrote. Once it settles, it holds nothing itself. */
export async function runExport(
  link: Link,
  result: BuildResult,
  options: { entries: CacheEntry[]; patienceMs: () => number; signal: AbortSignal },
): Promise<string[]> {
  const [stopping, leaving] = [new AbortController(), new AbortController()];
  const signal = AbortSignal.any([options.signal, stopping.signal]);
  const sizeOf = async (digest: string): Promise<number | undefined> =>
    Number((await blobInfo(link, digest, leaving.signal))?.size ?? 0);
  const uploads = new Uploads(sizeOf, Date.now());
  const look = (): unknown =>
    uploads.isOverdue(Date.now(), options.patienceMs()) && stopping.abort(new StoreIsSilent());
  const timer = setInterval(look, lookEveryMs);

  const build = new OwnBuild(link, signal, { ...onBehalfOf(result.solve), cache: { exports: options.entries } });
  let following: Promise<unknown> = Promise.resolve();
  const follow = async (): Promise<void> => {
    for await (const status of build.progress(leaving.signal)) await uploads.see(status, Date.now());
  };
  try {
    // Azure's exporter asks its store a question before the build begins.
    await build.begun();
    following = follow().catch(() => undefined);
    await build.end(await join(build, result));
  } finally {
    clearInterval(timer);
    stopping.abort();
    await within(letGoTimeoutMs, following);
    leaving.abort();
  }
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
