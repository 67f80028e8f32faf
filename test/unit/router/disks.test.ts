import { diskAfter } from '../../../src/router/placement/disk.ts';

const hours = 3_600_000;
const reading = (complete, sizes) => ({
  complete,
  otherBytes: 100,
  mounts: Object.entries(sizes).map(([record, bytes]) => ({ record, bytes, namespace: record[0] })),
});
const before = diskAfter(undefined, reading(true, { a1: 1, a2: 2, b1: 4 }), 0);

test.each([
  ['a complete reading forgets what it does not list', reading(true, { a1: 8 }), 1, { a: 8 }],
  ['a partial one keeps it', reading(false, { a1: 8, c1: 16 }), 23, { a: 10, b: 4, c: 16 }],
  ['but not for over a day', reading(false, { a1: 8 }), 25, { a: 8 }],
])('%s', (_, next, hoursLater, sizes) => {
  const disk = diskAfter(before, next, hoursLater * hours);
  expect(Object.fromEntries(disk.namespaces)).toEqual(sizes);
  expect(disk.bytes).toBe(Object.values(sizes).reduce((sum, bytes) => sum + bytes, 100));
});
