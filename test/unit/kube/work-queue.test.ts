import { WorkQueue } from '../../../src/kube/work-queue.ts';

const { jest } = import.meta;

beforeEach(() => {
  jest.useFakeTimers({ now: 0 });
  // A fake one may take a millisecond.
  globalThis.setImmediate = (callback) => Promise.resolve().then(callback);
});
afterEach(() => jest.useRealTimers());

/** Each pass takes 10 ms. `passes` has the key and the start of each. */
function queueOf({ concurrency = 2, fails = () => false } = {}) {
  const passes = [];
  const errors = [];
  async function work(key) {
    passes.push([key, Date.now()]);
    await new Promise((resolve) => setTimeout(resolve, 10));
    if (fails(key, passes.length)) throw new Error('no');
  }
  const retry = { firstMs: 100, maxMs: 400 };
  return { queue: new WorkQueue({ work, onError: (key) => errors.push(key), concurrency, retry }), passes, errors };
}

test('duplicates merge, and no more keys run at once than allowed', async () => {
  const { queue, passes } = queueOf();
  for (const key of 'abacab') queue.add(key);
  await jest.runAllTimersAsync();
  expect(passes.join(' ')).toBe('a,0 b,0 c,10');
});

test('a key that is added during its pass gets one more, afterwards, and holds up no other', async () => {
  const { queue, passes } = queueOf();
  queue.add('a');
  await jest.advanceTimersByTimeAsync(5);
  for (const key of 'aab') queue.add(key);
  await jest.runAllTimersAsync();
  expect(passes.join(' ')).toBe('a,0 b,5 a,10');
});

test('failures are retried ever later, up to a limit, and a success starts the count anew', async () => {
  jest.spyOn(Math, 'random').mockReturnValue(0);
  const { queue, passes, errors } = queueOf({ fails: (_key, pass) => pass !== 5 && pass !== 7 });
  queue.add('a');
  await jest.runAllTimersAsync();
  queue.add('a');
  await jest.runAllTimersAsync();
  const waits = passes.slice(1).map(([, at], index) => at - passes[index][1] - 10);
  expect(waits).toEqual([100, 200, 400, 400, 0, 100]);
  expect(errors).toHaveLength(5);
});

test('the earliest delay holds, and one of months does not fire at once', async () => {
  const { queue, passes } = queueOf();
  for (const delay of [500, 200, 900]) queue.addAfter('a', delay);
  queue.addAfter('b', 60 * 86_400_000);
  await jest.advanceTimersByTimeAsync(86_400_000);
  expect(passes.join(' ')).toBe('a,200');
});

test('stopping waits for the running pass, and starts no other', async () => {
  const { queue, passes } = queueOf({ concurrency: 1 });
  for (const key of 'ab') queue.add(key);
  queue.addAfter('c', 50);
  await jest.advanceTimersByTimeAsync(1);
  const stoppedAt = queue.stop().then(() => Date.now());
  await jest.runAllTimersAsync();
  expect(await stoppedAt).toBe(10);
  expect(passes.join(' ')).toBe('a,0');
});

test('passes that never wait leave the rest of the process its turns', async () => {
  jest.useRealTimers();
  const order = [];
  const work = async (key) => {
    order.push(key);
    setImmediate(() => order.push('-'));
  };
  const queue = new WorkQueue({ work, concurrency: 64 });
  for (const key of 'abc') queue.add(key);
  while (order.length < 6) await new Promise(setImmediate);
  expect(order.join('')).toBe('a-b-c-');
});
