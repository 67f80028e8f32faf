/** Our HTTP/2, against Node's. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { duplexPair } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { Session } from '../../../src/buildkit/http2/session.ts';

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
