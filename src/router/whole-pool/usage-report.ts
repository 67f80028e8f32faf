import { toBinary } from '@bufbuild/protobuf';
import { sizeOf } from '../../buildkit/framing.ts';
import { decode, DiskUsageResponse_RecordSchema as RecordSchema } from '../../buildkit/messages.ts';
import { DiskUsageResponseSchema, encode, timestampOf } from '../../buildkit/messages.ts';
import type { DiskUsageResponse_Record as UsageRecord } from '../../buildkit/messages.ts';

const descriptionLength = 200;
/** A record's tag and length. */
const overheadBytes = 5;
const bytesForSummaries = 1024;

/**
 * The builders' replies as the parts of one, which a client takes only up to `maxBytes`. Past that, descriptions are
 * cut short, and then the smallest records are summed up, so that a client's totals stay right.
 */
export function usageReport(replies: Uint8Array[], maxBytes: number, now: number): Uint8Array[] {
  if (sizeOf(replies) <= maxBytes) return replies;
  const records = replies.flatMap((reply) => decode(DiskUsageResponseSchema, reply).records);
  records.sort((a, b) => Number(b.size - a.size));

  let room = maxBytes - bytesForSummaries;
  const [listed, rest]: [UsageRecord[], UsageRecord[]] = [[], []];
  for (const record of records) {
    // Through a Buffer, because half a surrogate pair is not UTF-8, on which clients insist.
    const start = Buffer.from(record.description.slice(0, descriptionLength)).toString();
    if (record.description.length > descriptionLength) record.description = `${start}…`;
    room -= toBinary(RecordSchema, record).length + overheadBytes;
    (room >= 0 ? listed : rest).push(record);
  }
  return [encode(DiskUsageResponseSchema, { records: [...listed, ...summariesOf(rest, now)] })];
}

/** Clients add up what is reclaimable and what is shared, so those stay apart. */
function summariesOf(records: UsageRecord[], now: number): object[] {
  const kinds = [false, true].flatMap((inUse) => [false, true].map((shared) => ({ inUse, shared })));
  return kinds.flatMap(({ inUse, shared }, index) => {
    const alike = records.filter((record) => record.inUse === inUse && record.shared === shared);
    if (alike.length === 0) return [];
    const description = `[pool] ${alike.length} smaller records, too many for one reply. Use --filter to list them.`;
    const size = alike.reduce((sum, record) => sum + record.size, 0n);
    return {
      id: `pool-summary-${index}`,
      type: 'regular',
      inUse,
      shared,
      size,
      description,
      createdAt: timestampOf(now),
    };
  });
}
