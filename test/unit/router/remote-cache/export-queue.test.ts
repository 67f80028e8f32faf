import { Method } from '../../../../src/buildkit/grpc.ts';
import { ExportQueue } from '../../../../src/router/remote-cache/export-queue.ts';

const { jest } = import.meta;
const plan = { solve: {}, result: {}, definitions: new Map(), cacheExport: { type: 's3', attrs: {} } };

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** Its exports never end by themselves. `running` has a function that ends each one that has begun. */
function slowBuilder() {
  const running = [];
  function use(task) {
    let finish;
    const unary = (method, _request, { signal }) =>
      new Promise((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason));
        if (method === Method.solve) finish = resolve;
        else resolve(running.push(finish));
      });
    return task({ unary });
  }
  return { use, running };
}

async function owe(queue, builder, names) {
  const exports = [...names].map((name) => queue.owe(name, builder, plan));
  for (const { confirm } of exports) confirm();
  await jest.advanceTimersByTimeAsync(0);
  return exports;
}

test('two exports run on a builder at once, and the next begins when one ends', async () => {
  const [queue, busy, other] = [new ExportQueue(), slowBuilder(), slowBuilder()];
  const [first] = await owe(queue, busy, 'abcd');
  await owe(queue, other, 'e');
  expect([busy.running.length, other.running.length]).toEqual([2, 1]);

  busy.running[0]();
  expect(await first.ended).toEqual({ result: 'exported' });
  await jest.advanceTimersByTimeAsync(0);
  expect(busy.running).toHaveLength(3);
});

test('two of one name never run at once, even on two builders', async () => {
  const [queue, old, next] = [new ExportQueue(), slowBuilder(), slowBuilder()];
  await owe(queue, old, 'a');
  await owe(queue, next, 'a');
  expect(next.running).toEqual([]);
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
