/** The bytes, in pieces that end at these offsets. */
export function cut(whole: Buffer, offsets: number[]) {
  const edges = [0, ...offsets.toSorted((a, b) => a - b), whole.length];
  return edges.slice(1).map((end, index) => whole.subarray(edges[index], end));
}
