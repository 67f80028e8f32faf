import { randomUUID } from 'node:crypto';

import { Header, Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { decode, encode, GatewaySolveRequestSchema } from '../../buildkit/messages.ts';
import { GatewaySolveResponseSchema, ReturnRequestSchema, SolveRequestSchema } from '../../buildkit/messages.ts';
import type { GatewayResult, GatewayResult_Ref as Ref, SolveRequest } from '../../buildkit/messages.ts';
import { usingCache } from './definitions.ts';
import type { CacheEntry } from './entries.ts';

/** Marks the record of an export, which clients are not shown. Its value is the name of the cache. */
export const exportMark = 'buildkitpool.dev/export';

export interface ExportPlan {
  /** The client's, whose permissions and policies the definitions need. */
  solve: SolveRequest;
  /** What the client returned, and the definitions of the refs in it. */
  result: GatewayResult;
  definitions: ReadonlyMap<string, Uint8Array>;
  cacheExport: CacheEntry;
  /** Without it, the export would lose the stages that this builder never had to load. */
  cacheImport: CacheEntry | undefined;
  /** To leave a record in the history, the only place where a daemon tells which layers it has exported. */
  recordAs: Record<string, string> | undefined;
}

/**
 * Exports a client's result from a build of our own. It joins the client's steps while they are still loaded, and holds
 * them until `turn` resolves. Solved afresh from the cache, they would be exported without the hashes of the files that
 * they copied, and no other builder could match them.
 */
export async function runExport(
  link: Link,
  plan: ExportPlan,
  turn: () => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  const ref = randomUUID();
  const { session, entitlements, sourcePolicy, compatibilityVersion, proxyNetwork } = plan.solve;
  const inherited = { session, entitlements, sourcePolicy, compatibilityVersion, proxyNetwork };
  const solve = encode(SolveRequestSchema, {
    ...inherited,
    ref,
    frontendAttrs: plan.recordAs,
    internal: !plan.recordAs,
    cache: { exports: [plan.cacheExport] },
  });
  const inBuild = { signal, headers: { [Header.buildId]: ref } };

  const join = async ({ id }: Ref): Promise<{ id: string }> => {
    const definition = plan.definitions.get(id);
    if (!definition) return { id: '' };
    const request = encode(GatewaySolveRequestSchema, {
      definition: usingCache(definition),
      cacheImports: plan.cacheImport ? [plan.cacheImport] : [],
      allowResultReturn: true,
      allowResultArrayRef: true,
      evaluate: true,
    });
    const { result } = decode(GatewaySolveResponseSchema, await link.unary(Method.gatewaySolve, request, inBuild));
    return { id: result?.ref?.id ?? '' };
  };
  const drive = async (): Promise<void> => {
    const { ref: only, refs: byPlatform, metadata } = plan.result;
    const joining = Object.entries(byPlatform?.refs ?? {}).map(async ([name, one]) => [name, await join(one)] as const);
    const [single, several] = await Promise.all([only && join(only), Promise.all(joining)]);
    const result = { ref: single, refs: byPlatform && { refs: Object.fromEntries(several) }, metadata };
    await turn();
    await link.unary(Method.gatewayReturn, encode(ReturnRequestSchema, { result }), inBuild);
  };
  await Promise.all([link.unary(Method.solve, solve, { signal }), drive()]);
}
