import { exportCache, type Limits, type Result } from '../../buildkit/cache-export.ts';
import type { Link } from '../../buildkit/link.ts';
import type { GatewayResult, GatewayResult_Ref as Ref, SolveRequest } from '../../buildkit/messages.ts';
import { onBehalfOf, OwnBuild } from '../../buildkit/own-build.ts';
import { within } from '../../util/timing.ts';
import type { Destination } from './backend.ts';
import { usingCache, type Solved } from './definitions.ts';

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

/** Exports steps that are being held, and gives the layers that it wrote. */
export async function runExport(
  link: Link,
  result: BuildResult,
  { destination, ...limits }: Limits & { destination: Destination },
): Promise<string[]> {
  const { entries, session = result.solve.session } = destination;
  const options = { ...onBehalfOf(result.solve), session };
  const { blobs } = await exportCache(link, { entries, options, solve: (build) => join(build, result) }, limits);
  destination.done?.();
  return [...blobs.keys()];
}

async function join(build: OwnBuild, { returned, solved }: BuildResult): Promise<Result> {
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
