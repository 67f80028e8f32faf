import fc from 'fast-check';

export const bytes = (options) => fc.uint8Array(options).map((array) => Buffer.from(array));

export const cuts = fc.array(fc.nat(400), { maxLength: 12 });

export function cut(whole, offsets) {
  const edges = [0, ...offsets.toSorted((a, b) => a - b), whole.length];
  return edges.slice(1).map((end, index) => whole.subarray(edges[index], end));
}
