import { Reservations } from '../../../../src/router/placement/reservations.ts';
import { KeyExports } from '../../../../src/router/remote-cache/key-exports.ts';
import { deferred } from '../../../../src/util/deferred.ts';
import { pause, within } from '../../../../src/util/timing.ts';

function setUp({ builds = 0 } = {}) {
  const [reservations, leaving, compressed] = [new Reservations(), new AbortController(), deferred()];
  for (let id = 0; id < builds; id++) reservations.put({ id: `${id}`, key: 'other', builder: 'b0' });
  const daemon = { name: 'b0', leaving: leaving.signal, use: () => compressed.promise };
  const [exports, released] = [new KeyExports(reservations), []];
  const run = (key) => exports.run({ daemon, release: async () => void released.push(key) }, { key, name: key });
  return { reservations, leaving, daemon, exports, released, run, finish: () => compressed.resolve([]) };
}

test('a build stops an export of its repo that has yet to begin, and lets one that has begun go on', async () => {
  const { exports, released, run, finish } = setUp();
  const ends = ['first', 'second', 'queued'].map(run);
  await pause(0);

  await Promise.all([exports.admit('b0', 'first'), exports.admit('b0', 'queued')]);
  expect(released).toEqual(['queued']);
  finish();
  expect((await Promise.all(ends)).map(({ result }) => result)).toEqual(['exported', 'exported', 'dropped']);
});

test("a prune waits for another router's export, and a build of another repo does not", async () => {
  const { reservations, exports } = setUp();
  reservations.hear('router-1', [], [], ['keys:b0 shop']);
  const pruning = exports.clear({ builder: 'b0' }, 20_000, new AbortController().signal).then(() => true);

  const admitted = exports.admit('b0', 'blog').then(() => true);
  expect(await within(0, admitted)).toBe(true);
  expect(await within(50, pruning)).toBeUndefined();
  reservations.hear('router-1', [], [], []);
  expect(await within(5000, pruning)).toBe(true);
});

test('a busy builder rests after an export, unless it is leaving', async () => {
  const { leaving, daemon, exports, run, finish } = setUp({ builds: 2 });
  expect(exports.hasTimeOn(daemon)).toBe(true);
  const ended = run('shop');
  await pause(200);
  finish();
  await ended;

  expect(exports.hasTimeOn(daemon)).toBe(false);
  leaving.abort();
  expect(exports.hasTimeOn(daemon)).toBe(true);
});
