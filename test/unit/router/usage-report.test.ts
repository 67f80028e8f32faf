import fc from 'fast-check';
import { decode, DiskUsageResponseSchema, encode } from '../../../src/buildkit/messages.ts';
import { usageReport } from '../../../src/router/whole-pool/usage-report.ts';
import { runs } from '../runs.ts';

const maxBytes = 4000;
const recordsOf = (parts) => decode(DiskUsageResponseSchema, Buffer.concat(parts)).records;
const total = (records) => records.reduce((sum, { size }) => sum + size, 0n);
const totalsOf = (records) =>
  [records, records.filter(({ inUse }) => inUse), records.filter(({ shared }) => shared)].map(total);

const record = fc.record({
  id: fc.uuid(),
  size: fc.bigInt(0n, 2n ** 40n),
  inUse: fc.boolean(),
  shared: fc.boolean(),
  description: fc.tuple(fc.constantFrom('x', '😀', 'x😀'), fc.nat(400)).map(([text, count]) => text.repeat(count)),
});
const reply = fc.array(record, { maxLength: 20 }).map((records) => encode(DiskUsageResponseSchema, { records }));

test('a report fits, has the totals of its builders, and is changed only if it would not fit', () => {
  const holds = (replies) => {
    const report = usageReport(replies, maxBytes, 0);
    expect(Buffer.concat(report).length).toBeLessThanOrEqual(maxBytes);
    expect(totalsOf(recordsOf(report))).toEqual(totalsOf(recordsOf(replies)));
    expect(report === replies).toBe(Buffer.concat(replies).length <= maxBytes);
  };
  fc.assert(fc.property(fc.array(reply, { maxLength: 3 }), holds), runs);
});

test('the largest records are the ones that stay listed', () => {
  const records = Array.from({ length: 100 }, (_, size) => ({ size: BigInt(size), description: 'x'.repeat(300) }));
  const report = recordsOf(usageReport([encode(DiskUsageResponseSchema, { records })], maxBytes, 0));
  expect(report[0]).toMatchObject({ size: 99n, description: `${'x'.repeat(200)}…` });
  expect(report.at(-1).description).toContain(`${101 - report.length} smaller records`);
});
