import fc from 'fast-check';
import { Inflow } from '../../../src/buildkit/http2/inflow.ts';

const { jest } = import.meta;
const KiB = 1024;
const size = { initial: 512 * KiB, max: 2048 * KiB };

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** A peer that sends all that it may, to a reader that takes it in pieces. */
function flow() {
  let [ahead, credit] = [0, size.initial];
  const inflow = new Inflow({ frame: (_type, _flags, _id, payload) => (credit += payload.readUInt32BE()) }, 1, size);
  /** Gives how much then waits for the reader. */
  return (bytes, afterMs) => {
    jest.advanceTimersByTime(afterMs);
    const send = () => {
      inflow.take(credit);
      [ahead, credit] = [ahead + credit, 0];
    };
    send();
    const taken = Math.min(bytes, ahead);
    ahead -= taken;
    inflow.free(taken);
    send();
    return ahead;
  };
}
const mostAhead = (read, pieces, afterMs) => Math.max(...Array.from({ length: pieces }, () => read(64 * KiB, afterMs)));

test('a slow reader never has more than the first window ahead of it', () => {
  expect(mostAhead(flow(), 100, 50)).toBe(size.initial);
});

test('a fast reader gets the largest window, and loses it again when it slows down', () => {
  const read = flow();
  expect(mostAhead(read, 100, 1)).toBe(size.max);
  mostAhead(read, 50, 50);
  expect(mostAhead(read, 50, 50)).toBe(size.initial);
});

test('at any pace the flow never stalls, and stays within the largest window', () => {
  const steps = fc.array(fc.tuple(fc.nat(size.max), fc.nat(200)), { maxLength: 100, size: 'max' });
  const run = (pieces) => {
    const read = flow();
    for (const ahead of pieces.map((piece) => read(...piece))) expect(ahead > 0 && ahead <= size.max).toBe(true);
  };
  fc.assert(fc.property(steps, run), { seed: 1 });
});
