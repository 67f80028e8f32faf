/** Which frames our HTTP/2 takes, and when. */
import { duplexPair } from 'node:stream';
import { ErrorCode } from '../../../src/buildkit/http2/errors.ts';
import { Flag, Setting, Type, words } from '../../../src/buildkit/http2/frames.ts';
import { Session } from '../../../src/buildkit/http2/session.ts';
import { headOf, allowance, begun, connect, data, firstFields, frame, headers, request, reset } from './http2-peer.ts';
import { response, roles, settings, trailers, windowUpdate } from './http2-peer.ts';

const maxWindow = 2 ** 31 - 1;
const times = (count, bytes) => Array(count).fill(bytes);
const sized = (type, id, length, flags = 0) => frame(type, flags, id, Buffer.alloc(length, 1));
const priority = (parent) => Buffer.concat([words(parent), Buffer.of(0)]);
const unharmed = { error: undefined, resets: [] };

describe.each(roles)('as a %s', (role) => {
  test.each([
    ['a frame that is too large', [headOf(Type.data, 0, 1, 16_385)], 'frameSize'],
    ['more padding than payload', [frame(Type.data, Flag.padded, 1, Buffer.of(9))], 'frameSize'],
    ['a short PRIORITY', [sized(Type.priority, 1, 4)], 'frameSize'],
    ['a long RST_STREAM', [sized(Type.reset, 1, 5)], 'frameSize'],
    ['a long WINDOW_UPDATE', [sized(Type.windowUpdate, 0, 5)], 'frameSize'],
    ['half a setting', [sized(Type.settings, 0, 3)], 'frameSize'],
    ['settings in an acknowledgement', [sized(Type.settings, 0, 6, Flag.ack)], 'frameSize'],
    ['a short answer to a ping', [sized(Type.ping, 0, 7, Flag.ack)], 'frameSize'],
    ['a short GOAWAY', [sized(Type.goAway, 0, 7)], 'frameSize'],
    ['HEADERS too short for their priority', [sized(Type.headers, 1, 4, Flag.priority)], 'frameSize'],
    ['DATA on stream 0', [data(0)], 'protocol'],
    ['HEADERS on stream 0', [trailers(0)], 'protocol'],
    ['PRIORITY on stream 0', [sized(Type.priority, 0, 5)], 'protocol'],
    ['RST_STREAM on stream 0', [reset(0)], 'protocol'],
    ['SETTINGS on a stream', [sized(Type.settings, 1, 0)], 'protocol'],
    ['PING on a stream', [sized(Type.ping, 1, 8)], 'protocol'],
    ['GOAWAY on a stream', [sized(Type.goAway, 1, 8)], 'protocol'],
    ['DATA on an idle stream', [data(3)], 'protocol'],
    ['RST_STREAM on an idle stream', [reset(3)], 'protocol'],
    ['WINDOW_UPDATE on an idle stream', [windowUpdate(3, 1)], 'protocol'],
    ['a stream with an even number', [headers(2, firstFields[role])], 'protocol'],
    ['a stream that depends on itself', [frame(Type.priority, 0, 1, priority(2 ** 31 + 1))], 'protocol'],
    ['HEADERS that depend on themselves', [frame(Type.headers, Flag.priority, 1, priority(1))], 'protocol'],
    ['a push', [frame(Type.pushPromise, 0, 1)], 'protocol'],
    ['a continuation of nothing', [frame(Type.continuation, 0, 1)], 'protocol'],
    ['a continuation of another stream', [frame(Type.headers, 0, 1), frame(Type.continuation, 0, 3)], 'protocol'],
    ['a frame inside a header block', [frame(Type.headers, 0, 1), data(1)], 'protocol'],
    ['a push setting of 2', [settings([Setting.enablePush, 2])], 'protocol'],
    ['a frame size below the least', [settings([Setting.maxFrameSize, 16_383])], 'protocol'],
    ['a frame size above the most', [settings([Setting.maxFrameSize, 2 ** 24])], 'protocol'],
    ['a bad setting before a good one', [settings([Setting.enablePush, 2], [Setting.enablePush, 0])], 'protocol'],
    ['a connection window that grows by nothing', [windowUpdate(0, 0)], 'protocol'],
    ['a stream window that grows by nothing', [windowUpdate(1, 0)], 'protocol'],
    ['an initial window that is too wide', [reset(1), settings([Setting.initialWindow, 2 ** 31])], 'flowControl'],
    ['a connection window that overflows', [windowUpdate(0, maxWindow - 65_534)], 'flowControl'],
    ['a stream window that overflows', [windowUpdate(1, maxWindow - 65_534)], 'flowControl'],
    ['settings that overflow one', [windowUpdate(1, 1), settings([Setting.initialWindow, maxWindow])], 'flowControl'],
    ['data past the window', times(9, sized(Type.data, 1, 16_384)), 'flowControl'],
    ['empty continuations', [frame(Type.headers, 0, 1), ...times(300, frame(Type.continuation, 0, 1))], 'calmDown'],
    ['pings whose answers it does not read', times(10_100, sized(Type.ping, 0, 8)), 'calmDown'],
    ['settings whose answers it does not read', times(10_100, settings()), 'calmDown'],
  ])('it cuts a peer off for %s', (_, frames, code) => {
    const peer = begun(role, { reads: false });
    peer.send(...frames);
    expect([peer.cause?.code, peer.streams.size]).toEqual([ErrorCode[code], 0]);
  });

  test.each([
    ['a ping', sized(Type.ping, 0, 8)],
    ['an acknowledgement', frame(Type.settings, Flag.ack, 0)],
  ])('it cuts off a peer that begins with %s', (_, first) => {
    const peer = connect(role, { greets: false });
    peer.send(first);
    expect(peer.cause.message).toContain('did not begin with its settings');
  });

  test.each([
    ['unknown frames', [sized(16, 0, 7), sized(200, 9, 3)]],
    ['unknown settings', [settings([8, 1], [9, 1], [200, 2 ** 32 - 1])]],
    ['the bounds of the frame size', [settings([Setting.maxFrameSize, 16_384], [Setting.maxFrameSize, 2 ** 24 - 1])]],
    ["nginx's windows", [settings([Setting.initialWindow, maxWindow]), windowUpdate(0, maxWindow - 65_535)]],
    ['PRIORITY on an idle stream', [frame(Type.priority, 0, 9, priority(1))]],
    ['answers that it did not ask for', [...times(2, frame(Type.settings, Flag.ack, 0)), sized(Type.ping, 0, 8, 1)]],
    ['RST_STREAM and WINDOW_UPDATE on a closed stream', [reset(1), reset(1), windowUpdate(1, 1)]],
  ])('it takes %s', async (_, frames) => {
    const peer = begun(role);
    peer.send(...frames);
    expect(await peer.outcome()).toEqual(unharmed);
  });

  test('it says once that a stream is closed which the peer reset', async () => {
    const peer = begun(role);
    peer.send(reset(1), data(1), data(1));
    expect(await peer.outcome()).toEqual({ error: undefined, resets: [[1, 'streamClosed']] });
  });

  test('it passes on nothing that follows the end of a stream', async () => {
    const peer = begun(role);
    peer.send(data(1, Flag.endStream), data(1));
    const { error, resets } = await peer.outcome();
    expect([error, resets.at(-1)]).toEqual([undefined, [1, 'streamClosed']]);
    expect(peer.events.map(({ event }) => event)).toEqual(['headers', 'data', 'end']);
  });

  test.each([0, 1000])('it ignores frames that crossed its reset, with %i more resets since', async (count) => {
    const peer = begun(role);
    peer.streams.get(1).reset();
    for (let id = 3; id < 3 + 2 * count; id += 2) {
      if (role === 'server') peer.send(headers(id, request));
      else peer.open();
      peer.streams.get(id).reset();
    }
    // More than the connection's window, which must come back.
    peer.send(...times(40, sized(Type.data, 1, 16_384)), windowUpdate(1, 1), trailers(1), reset(1));
    const { error, resets } = await peer.outcome();
    expect([error, resets.length]).toEqual([undefined, count + 1]);
  });

  test("it knows the peer's limit on streams", () => {
    const peer = connect(role, { greets: false });
    const limits = [peer.session.peerStreamLimit];
    peer.session.on('settings', () => limits.push(peer.session.peerStreamLimit));
    peer.send(settings(), settings([Setting.maxStreams, 250]), settings(), settings([Setting.maxStreams, 0]));
    expect(limits).toEqual([100, Infinity, 250, 250, 0]);
  });
});

test.each([
  ['server', 'a stream below the last', [headers(5, request), headers(3, request)], 'protocol', []],
  ['server', 'a stream that is opened again', [reset(1), headers(1, request)], 'protocol', []],
  ['server', "trailers after the peer's reset", [reset(1), trailers(1)], 'protocol', []],
  ['server', 'trailers after the end', [trailers(1), trailers(1)], undefined, [[1, 'streamClosed']]],
  ['server', 'an offer to take pushes', [settings([Setting.enablePush, 1])], undefined, []],
  ['client', 'an offer to take pushes', [settings([Setting.enablePush, 1])], 'protocol', []],
  ['client', 'a response on an idle stream', [headers(3, response)], 'protocol', []],
  ['client', "trailers after the peer's reset", [reset(1), trailers(1)], undefined, [[1, 'streamClosed']]],
  ['client', "Go's reset after its trailers", [trailers(1), reset(1)], undefined, [[1, 'none']]],
])('as a %s it knows what to do about %s', async (role, _, frames, error, resets) => {
  const peer = begun(role);
  peer.send(...frames);
  expect(await peer.outcome()).toEqual({ error, resets });
});

test('a client ignores a whole response that crossed its reset', async () => {
  const peer = connect('client');
  peer.streams.get(1).reset();
  peer.send(headers(1, response), data(1), trailers(1));
  expect(await peer.outcome()).toEqual({ error: undefined, resets: [[1, 'cancel']] });
});

test('a server takes no new request on a stream that it reset', async () => {
  const peer = begun('server');
  peer.streams.get(1).reset();
  peer.send(headers(1, request));
  expect(await peer.outcome()).toMatchObject({ error: 'protocol' });
});

test('a server gives no more streams than it allows', () => {
  const peer = connect('server');
  for (let id = 1; id < 40; id += 2) peer.send(headers(id, request), data(id));
  expect([peer.streams.size, peer.cause]).toEqual([allowance.streams, undefined]);
});

test('a server cuts off a client of another protocol', async () => {
  const [near, far] = duplexPair();
  const closed = new Promise((resolve) => new Session(far, allowance).once('close', resolve));
  near.write('GET / HTTP/1.1\r\n');
  expect((await closed).message).toContain('does not speak HTTP/2');
});
