/** Our HTTP/2, against Node's and against a peer that breaks the rules. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { Duplex, duplexPair } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { ErrorCode, ProtocolError } from '../../../src/buildkit/http2/errors.ts';
import { Flag, FrameReader, headOf, preface, Type, words } from '../../../src/buildkit/http2/frames.ts';
import { encodeHeaders } from '../../../src/buildkit/http2/hpack.ts';
import { Session } from '../../../src/buildkit/http2/session.ts';
import { runs } from '../runs.ts';

const KiB = 1024;
const allowance = { streamWindow: 128 * KiB, connectionWindow: 512 * KiB, headerBytes: 64 * KiB, streams: 8 };
const request = { ':method': 'POST', ':scheme': 'http', ':authority': 'test', ':path': '/' };

const sessions = [];
afterEach(() => sessions.splice(0).forEach((session) => session.close()));
function ours(socket, change = {}) {
  sessions.push(new Session(socket, { ...allowance, ...change }));
  return sessions.at(-1);
}

async function quiet() {
  for (let turns = 0; turns < 200; turns++) await turn();
}

describe("Node's client", () => {
  function connect(onStream) {
    const [near, far] = duplexPair();
    ours(far).on('stream', onStream);
    const options = { createConnection: () => near, paddingStrategy: http2.constants.PADDING_STRATEGY_MAX };
    return http2.connect('http://test', options).on('error', () => {});
  }

  function echo(stream, headers) {
    stream.sendHeaders({ ':status': '200' });
    stream.on('data', (chunk) => stream.write(chunk) || stream.pause()).on('drain', () => stream.resume());
    stream.on('end', () => stream.end({ echo: headers.text }));
  }

  test('gets back its bodies and headers, on streams that share a window', async () => {
    const client = connect(echo);
    const text = fc.stringMatching(/^[!-~¡-ÿ]{1,300}$/).map((start) => 'compressible'.repeat(40) + start);
    const call = fc.record({ text, size: fc.nat(300 * KiB) });
    async function roundTrip({ text, size }) {
      const [stream, body] = [client.request({ ...request, text }), randomBytes(size)];
      const [[trailers], reply] = await Promise.all([once(stream.end(body), 'trailers'), buffer(stream)]);
      expect([trailers.echo, reply.equals(body)]).toEqual([text, true]);
    }
    for (const calls of fc.sample(fc.array(call, { maxLength: 6 }), { seed: 1, numRuns: 20 })) {
      await Promise.all(calls.map(roundTrip));
    }
  });

  test('can send a paused stream no more than its window, while others go on', async () => {
    let [paused, received] = [undefined, 0];
    const client = connect((stream, headers) => {
      if (paused) return echo(stream, headers);
      paused = stream.on('data', ({ length }) => (received += length));
      paused.pause();
    });
    client
      .request(request)
      .on('error', () => {})
      .end(Buffer.alloc(1024 * KiB));
    expect(await buffer(client.request(request).end(Buffer.alloc(1024 * KiB)))).toHaveLength(1024 * KiB);
    expect(received).toBeLessThanOrEqual(allowance.streamWindow);

    paused.resume();
    await once(paused, 'end');
    expect(received).toBe(1024 * KiB);
  });

  test('gets back the window of streams that it gave up', async () => {
    const client = connect((stream, headers) => (headers.text ? echo(stream, headers) : stream.pause()));
    for (let calls = 0; calls < 12; calls++) {
      const stream = client.request(request).on('error', () => {});
      await new Promise((resolve) => stream.write(Buffer.alloc(100 * KiB), resolve));
      stream.destroy();
    }
    expect(await buffer(client.request({ ...request, text: 'x' }).end(Buffer.alloc(600 * KiB)))).toHaveLength(
      600 * KiB,
    );
  });

  test('has its pings answered', async () => {
    const client = connect(echo);
    await once(client, 'connect');
    const ping = (text) =>
      new Promise((resolve) => client.ping(Buffer.from(text), (_, __, echoed) => resolve(`${echoed}`)));
    expect(await Promise.all(['12345678', 'abcdefgh'].map(ping))).toEqual(['12345678', 'abcdefgh']);
  });
});

test("a call goes on when Node's server says that it is going away, and the session ends with it", async () => {
  const [near, far] = duplexPair();
  const server = http2.performServerHandshake(far).on('error', () => {});
  const client = ours(near, { streams: 0 });
  const call = client.open({ ...request, long: 'x'.repeat(40 * KiB) });
  call.end();
  const [stream, headers] = await once(server, 'stream');
  server.goaway();
  await quiet();
  expect([headers.long.length, client.usable, call.closed]).toEqual([40 * KiB, false, false]);

  stream.respond({ 'grpc-status': '0' }, { endStream: true });
  const [reply] = await Promise.all([once(call, 'headers'), once(client, 'close')]);
  expect(reply).toMatchObject([{ 'grpc-status': '0' }, true]);
});

describe('a peer that breaks the rules', () => {
  const frame = (type, flags, id, payload = Buffer.alloc(0)) =>
    Buffer.concat([headOf(type, flags, id, payload.length), payload]);
  const opening = (id) => frame(Type.headers, Flag.endHeaders, id, encodeHeaders(request));
  const times = (count, bytes) => Array(count).fill(bytes);

  /** It never reads, and all its streams are paused. */
  function feed(chunks) {
    const socket = new Duplex({ read() {}, write() {} });
    const seen = { open: 0, cause: undefined };
    const session = ours(socket).on('close', (cause) => (seen.cause = cause));
    session.on('stream', (stream) => {
      seen.open += 1;
      stream.on('close', () => (seen.open -= 1)).pause();
    });
    for (const chunk of chunks) socket.emit('data', chunk);
    return seen;
  }

  test.each([
    ['a frame that is too large', [headOf(Type.data, 0, 1, 16_385)], 'frameSize'],
    ['more padding than payload', [opening(1), frame(Type.data, Flag.padded, 1, Buffer.of(9))], 'frameSize'],
    ['a stream with an even number', [opening(2)], 'protocol'],
    ['a push', [frame(Type.pushPromise, 0, 1)], 'protocol'],
    ['a continuation of nothing', [frame(Type.continuation, 0, 1)], 'protocol'],
    ['a frame inside a header block', [frame(Type.headers, 0, 1), frame(Type.data, 0, 1)], 'protocol'],
    ['empty continuations', [frame(Type.headers, 0, 1), ...times(300, frame(Type.continuation, 0, 1))], 'calmDown'],
    ['data past the window', [opening(1), ...times(9, frame(Type.data, 0, 1, Buffer.alloc(16_384)))], 'flowControl'],
    ['pings whose answers it does not read', times(10_100, frame(Type.ping, 0, 0, words(0, 0))), 'calmDown'],
    ['settings whose answers it does not read', times(10_100, frame(Type.settings, 0, 0)), 'calmDown'],
  ])('is cut off for %s', (_, frames, code) => {
    expect(feed([preface, ...frames])).toMatchObject({ open: 0, cause: { code: ErrorCode[code] } });
  });

  test('is cut off for another protocol', () => {
    expect(feed([Buffer.from('GET / HTTP/1.1\r\n')]).cause.message).toContain('does not speak HTTP/2');
  });

  test('gets no more streams than it is allowed', () => {
    const openings = Array.from({ length: 20 }, (_, index) => opening(2 * index + 1));
    expect(feed([preface, ...openings])).toEqual({ open: allowance.streams, cause: undefined });
  });

  const anyFrame = fc.oneof(
    fc.nat(9).map(opening),
    fc.tuple(fc.nat(10), fc.nat(63), fc.nat(5), fc.uint8Array({ maxLength: 13 })).map((parts) => frame(...parts)),
  );

  test('meets nothing but a protocol error, whatever frames it sends', () => {
    fc.assert(
      fc.property(fc.array(anyFrame), (frames) => {
        const { cause, open } = feed([preface, opening(1), ...frames]);
        if (cause) expect([cause, open]).toEqual([expect.any(ProtocolError), 0]);
      }),
      runs,
    );
  });

  test('is read the same, however its bytes are cut', () => {
    function read(chunks) {
      const seen = [];
      const note = ({ type, flags, streamId, payload }) => {
        const isPlainData = type === Type.data && !(flags & Flag.padded);
        if (!isPlainData) return seen.push([type, flags, streamId, payload.toString('hex')]);
        seen.push(...[...payload].map((byte) => [streamId, byte]), ...(flags ? [[streamId, 'flags', flags]] : []));
      };
      const reader = new FrameReader(note, { fromClient: true });
      for (const chunk of chunks) reader.read(chunk);
      return seen;
    }
    fc.assert(
      fc.property(fc.array(anyFrame), fc.integer({ min: 1, max: 30 }), (frames, size) => {
        const whole = Buffer.concat([preface, ...frames]);
        const pieces = Array.from({ length: Math.ceil(whole.length / size) }, (_, index) =>
          whole.subarray(index * size, (index + 1) * size),
        );
        expect(read(pieces)).toEqual(read([whole]));
      }),
      runs,
    );
  });
});
