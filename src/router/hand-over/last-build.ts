import type { Link } from '../../buildkit/link.ts';
import { encode, HistoryRequestSchema, millisecondsOf } from '../../buildkit/messages.ts';
import { historyEvents, nextBuild } from '../../buildkit/queries.ts';
import { namespaceArgument } from '../../repo-key/namespace.ts';

const maxRecords = 1000;

/** When a repo's last build on this builder ended, by the builder's clock. Infinity while one runs. */
export async function lastBuildEnd(link: Link, namespace: string, signal: AbortSignal): Promise<number | undefined> {
  const request = encode(HistoryRequestSchema, { earlyExit: true, limit: maxRecords });
  let end: number | undefined;
  for await (const { record } of historyEvents(link, request, signal)) {
    if (record?.frontendAttrs[namespaceArgument] !== namespace) continue;
    end = Math.max(end ?? 0, record.completedAt ? millisecondsOf(record.completedAt) : Infinity);
  }
  return end;
}

/** True when a build of the repo runs on this builder, now or later. False when the link closes first. */
export const nextBuildOf = (link: Link, namespace: string): Promise<boolean> =>
  nextBuild(link, ({ frontendAttrs }) => frontendAttrs[namespaceArgument] === namespace);
