import { ExportQueue } from '../../../../src/router/remote-cache/export-queue.ts';

const { jest } = import.meta;

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** Its exports never end by themselves. `running` has a function that ends each one that has begun. */
function slowBuilder() {
  const running = [];
  async function task(turn, signal) {
    await turn;
    return new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason));
      running.push(() => resolve([]));
    });
  }
  return { name: `b${builders++}`, task, running };
}

let builders = 0;

async function owe(queue, builder, names) {
  const exports = [...names].map((name) => queue.owe(name, builder.name, builder.task));
  await jest.advanceTimersByTimeAsync(0);
  return exports;
}

test('two exports run on a builder at once, and the next begins when one ends', async () => {
  const [queue, busy, other] = [new ExportQueue(), slowBuilder(), slowBuilder()];
  const [first] = await owe(queue, busy, 'abcd');
  await owe(queue, other, 'e');
  expect([busy.running.length, other.running.length]).toEqual([2, 1]);

  busy.running[0]();
  expect(await first.ended).toEqual({ result: 'exported', blobs: [] });
  await jest.advanceTimersByTimeAsync(0);
  expect(busy.running).toHaveLength(3);
});

test('two of one name never run at once, even on two builders', async () => {
  const [queue, old, next] = [new ExportQueue(), slowBuilder(), slowBuilder()];
  await owe(queue, old, 'a');
  await owe(queue, next, 'a');
  expect(next.running).toEqual([]);
});

test('of those that wait under one name, only the newest runs', async () => {
  const builder = slowBuilder();
  const [, second] = await owe(new ExportQueue(), builder, 'aaa');
  expect(await second.ended).toEqual({ result: 'merged' });
  builder.running[0]();
  await jest.advanceTimersByTimeAsync(0);
  expect(builder.running).toHaveLength(2);
});

test('a builder is owed 32 at most', async () => {
  const ends = [];
  const exports = await owe(new ExportQueue(), slowBuilder(), Array(33).keys());
  exports.forEach(({ ended }, index) => ended.then(({ result }) => ends.push([index, result])));
  await jest.advanceTimersByTimeAsync(0);
  expect(ends).toEqual([[32, 'dropped']]);
});

test('an export is given up 30 minutes after it began, which frees its place', async () => {
  const builder = slowBuilder();
  const [first] = await owe(new ExportQueue(), builder, 'abc');
  await jest.advanceTimersByTimeAsync(30 * 60_000 - 1);
  expect(builder.running).toHaveLength(2);

  await jest.advanceTimersByTimeAsync(1);
  expect(await first.ended).toMatchObject({ result: 'failed', error: { message: 'it took over 30 minutes' } });
  expect(builder.running).toHaveLength(3);
});
