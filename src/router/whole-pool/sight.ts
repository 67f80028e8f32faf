/** What a client is shown of the builders. */
import { namespaceOfMount } from '../../buildkit/disk-usage.ts';
import type {
  DiskUsageResponse_Record as UsageRecord,
  HistoryEvent_Record as BuildRecord,
} from '../../buildkit/messages.ts';
import type { Link } from '../../buildkit/link.ts';
import { encode, HistoryRequestSchema, millisecondsOf } from '../../buildkit/messages.ts';
import { blobInfo, historyEvents } from '../../buildkit/queries.ts';
import { namespaceArgument } from '../../repo-key/namespace.ts';
import { ownsNamespace, type Scope } from '../../repo-key/scope.ts';
import type { Daemon } from '../fleet/daemon.ts';

/** Both are asked anew each time, since a client's rights may change while it follows the history. */
export interface Sight {
  daemons: () => Daemon[];
  scope: () => Scope | undefined;
}

/** The router has marked each build's record with its repo's namespace. */
export const showsBuild = (scope: Scope | undefined, record: BuildRecord | undefined): boolean =>
  !scope || ownsNamespace(scope, record?.frontendAttrs[namespaceArgument] ?? '');

/** Only a cache mount is one repo's. A layer may be any number's, and its description quotes a command. */
export const showsUsage = (scope: Scope, record: UsageRecord): boolean =>
  ownsNamespace(scope, namespaceOfMount(record));

const maxManifestsRead = 1000;

/** Whether a record that the client is shown names the blob, or an image of such a record has it. */
export async function showsBlob(
  scope: Scope | undefined,
  digest: string,
  link: Link,
  signal: AbortSignal,
): Promise<boolean> {
  if (!scope) return true;
  const records: BuildRecord[] = [];
  for await (const { record } of historyEvents(link, encode(HistoryRequestSchema, { earlyExit: true }), signal)) {
    if (record && showsBuild(scope, record)) records.push(record);
  }
  records.sort((a, b) => millisecondsOf(b.createdAt) - millisecondsOf(a.createdAt));
  const blobs = records.map(blobsOf);
  if (blobs.some(({ plain }) => plain.includes(digest))) return true;

  // The set grows as it is gone through.
  const known = new Set(blobs.flatMap(({ images }) => images));
  let read = 0;
  for (const parent of known) {
    if (known.has(digest) || ++read > maxManifestsRead) break;
    const { labels = {} } = (await blobInfo(link, parent, signal)) ?? {};
    for (const [name, child] of Object.entries(labels))
      if (name.startsWith('containerd.io/gc.ref.content.')) known.add(child);
  }
  return known.has(digest);
}

function blobsOf({ logs, trace, externalError, result, results }: BuildRecord): Record<'plain' | 'images', string[]> {
  const all = [result ?? [], Object.values(results)].flat();
  const digests = (blobs: ({ digest: string } | undefined)[]): string[] => blobs.flatMap((blob) => blob?.digest ?? []);
  return {
    plain: digests([logs, trace, externalError, ...all.flatMap(({ attestations }) => attestations)]),
    images: digests(all.flatMap(({ legacyExport, exports }) => [legacyExport, ...Object.values(exports)])),
  };
}
