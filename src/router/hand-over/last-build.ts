import type { Link } from '../../buildkit/link.ts';
import { encode, HistoryRequestSchema, millisecondsOf } from '../../buildkit/messages.ts';
import { historyEvents, nextBuild } from '../../buildkit/queries.ts';
import { namespaceArgument } from '../../repo-key/namespace.ts';

const maxRecords = 1000;

export interface LastBuild {
  /** One runs now. The rest is about the last that has ended, if the history still tells of one. */
  running: boolean;
  /** By the builder's clock. */
  endedAt?: number;
  passed?: boolean;
}

export async function lastBuildOf(link: Link, namespace: string, signal: AbortSignal): Promise<LastBuild> {
  const request = encode(HistoryRequestSchema, { earlyExit: true, limit: maxRecords });
  const last: LastBuild = { running: false };
  for await (const { record } of historyEvents(link, request, signal)) {
    if (record?.frontendAttrs[namespaceArgument] !== namespace) continue;
    const endedAt = millisecondsOf(record.completedAt);
    last.running ||= !record.completedAt;
    if (endedAt > (last.endedAt ?? 0)) Object.assign(last, { endedAt, passed: !record.error });
  }
  return last;
}

/** True when a build of the repo runs on this builder, now or later. False when the link closes first. */
export const nextBuildOf = (link: Link, namespace: string): Promise<boolean> =>
  nextBuild(link, ({ frontendAttrs }) => frontendAttrs[namespaceArgument] === namespace);
