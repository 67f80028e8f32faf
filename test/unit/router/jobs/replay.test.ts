import fc from 'fast-check';
import { limits } from '../../../../src/api/router-limits.ts';
import { GrpcError, Method } from '../../../../src/buildkit/grpc.ts';
import { encode, GatewaySolveResponseSchema } from '../../../../src/buildkit/messages.ts';
import { Replay } from '../../../../src/router/jobs/replay.ts';
import { runs } from '../../runs.ts';

/** As long as a daemon's. */
const idOf = (builder: string, index = 0) => `${builder}${index}`.padEnd(25, 'x');
const reply = (result) => encode(GatewaySolveResponseSchema, { result });
const single = (id, metadata = {}) => reply({ ref: { id }, metadata });
const request = Buffer.from('request');
const translated = (replay, text) => replay.translate(Buffer.from(text)).toString();

function after(first) {
  const replay = new Replay();
  replay.record(Method.gatewaySolve, request, first);
  return replay;
}

test.each([
  ['one result', (a) => single(a)],
  ['an old reply', (a) => encode(GatewaySolveResponseSchema, { legacyRef: a })],
  ['an old result', (a) => reply({ legacyRef: a })],
  ['platforms', (a, b) => reply({ refs: { refs: { amd64: { id: b }, arm64: { id: a }, empty: {} } } })],
  ['old platforms', (a, b) => reply({ legacyRefs: { refs: { amd64: b, arm64: a } } })],
  ['an attestation', (a, b) => reply({ ref: { id: b }, attestations: { amd64: { list: [{}, { ref: { id: a } }] } } })],
])('the id is found in %s', async (_, replyWith) => {
  const replay = after(replyWith(idOf('a'), idOf('a', 1)));
  expect(await replay.repeat(async () => replyWith(idOf('b'), idOf('b', 1)))).toBe(true);
  expect(translated(replay, idOf('a'))).toBe(idOf('b'));
});

test('ids are swapped wherever they stand, and nothing else is touched', async () => {
  const parts = fc.array(fc.oneof(fc.nat(3), fc.uint8Array()));
  const property = fc.asyncProperty(
    parts,
    fc.shuffledSubarray([0, 1, 2, 3], { minLength: 4 }),
    async (parts, order) => {
      const platforms = (builder, indexes) =>
        reply({ refs: { refs: Object.fromEntries(indexes.map((at) => [`os/${at}`, { id: idOf(builder, at) }])) } });
      const on = (builder) =>
        Buffer.concat(parts.map((part) => (typeof part === 'number' ? Buffer.from(idOf(builder, part)) : part)));
      const [replay, original] = [after(platforms('a', [0, 1, 2, 3])), on('a')];
      await replay.repeat(async () => platforms('b', order));
      expect([replay.translate(original), original]).toEqual([on('b'), on('a')]);
    },
  );
  await fc.assert(property, runs);
});

test('each builder is asked in order and in its own ids, also for results that a second builder gave', async () => {
  const replay = after(single(idOf('a')));
  const askedOf = async (builder) => {
    const asked = [];
    await replay.repeat(async (_, sent) => single(idOf(builder, asked.push(sent.toString()) - 1)));
    return asked;
  };
  replay.record(Method.gatewayEvaluate, Buffer.from(idOf('a')), Buffer.of());
  expect(await askedOf('b')).toEqual(['request', idOf('b')]);
  replay.record(Method.gatewaySolve, request, single(idOf('b', 2)));
  replay.record(Method.gatewayReturn, Buffer.from(idOf('a') + idOf('b', 2)), Buffer.of());
  expect(await askedOf('c')).toEqual(['request', idOf('c'), 'request', idOf('c') + idOf('c', 2)]);
});

test('a request is kept as it was, though its buffer is used again', async () => {
  const [replay, buffer, asked] = [new Replay(), Buffer.from('kept'), []];
  replay.record(Method.gatewayEvaluate, buffer, Buffer.of());
  buffer.fill(0);
  await replay.repeat(async (_, sent) => (asked.push(sent.toString()), Buffer.of()));
  expect(asked).toEqual(['kept']);
});

const [one, two] = [Buffer.from('1'), Buffer.from('2')];
test.each([
  ['its metadata in another order', single(idOf('b'), { y: two, x: one }), true],
  ['another value', single(idOf('b'), { x: one, y: one }), false],
  ['a value that has moved', single(idOf('b'), { x: Buffer.from('12'), y: Buffer.of() }), false],
  ['less metadata', single(idOf('b'), { x: one }), false],
  ['no result', single('', { x: one, y: two }), false],
  ['an id of another length', single('short', { x: one, y: two }), false],
  ['its id elsewhere', reply({ refs: { refs: { amd64: { id: idOf('b') } } }, metadata: { x: one, y: two } }), false],
])('whether a reply with %s is the same', async (_, second, same) => {
  expect(await after(single(idOf('a'), { x: one, y: two })).repeat(async () => second)).toBe(same);
});

test.each([
  ['calls', limits.replay.calls, request],
  ['bytes', 2, Buffer.alloc(limits.replay.bytes / 2)],
])('one more than the limit of %s overflows it for good, and frees what it had', async (_, count, each) => {
  const replay = new Replay();
  const record = (sent) => replay.record(Method.gatewayEvaluate, sent, Buffer.of());
  for (let index = 0; index < count; index++) record(each);
  expect(replay.overflowed).toBe(false);
  record(one);
  record(Buffer.of());
  expect(replay.overflowed).toBe(true);
  await replay.repeat(() => Promise.reject(new Error('a call was kept')));
});

test('a damaged reply is refused clearly, or else leaves requests as long as they were', async () => {
  const whole = (builder) => single(idOf(builder), { config: one });
  const damage = fc.array(fc.tuple(fc.nat(whole('a').length - 1), fc.nat(255)), { maxLength: 3 });
  const damaged = (builder) =>
    fc.oneof(
      fc.uint8Array(),
      damage.map((changes) => changes.reduce((bytes, [at, value]) => bytes.with(at, value), whole(builder))),
    );
  const property = fc.asyncProperty(damaged('a'), damaged('b'), async (first, second) => {
    let replay;
    try {
      replay = after(first);
      await replay.repeat(async () => second);
    } catch (error) {
      return expect(error).toBeInstanceOf(GrpcError);
    }
    expect(replay.translate(Buffer.from(first))).toHaveLength(first.length);
  });
  await fc.assert(property, runs);
});
