/** A malformed message costs its stream, and reaches no listener. */
import { Flag } from '../../../src/buildkit/http2/frames.ts';
import { begun, connect, data, firstFields, headers, request, response, roles, trailers } from './http2-peer.ts';

const refused = { error: undefined, resets: [[1, 'protocol']] };

async function expectRefusal(peer, ...frames) {
  const before = [...peer.events];
  peer.send(...frames, data(1));
  expect([await peer.outcome(), peer.events, peer.streams.size]).toEqual([refused, before, 0]);
}

const badFields = [
  ['a capital in a name', 'Name', 'x'],
  ['an empty name', '', 'x'],
  ['a space in a name', 'a b', 'x'],
  ['a colon in a name', 'a:b', 'x'],
  ['a newline after a name', 'a\n', 'x'],
  ['a name beyond ASCII', 'é', 'x'],
  ['an unknown pseudo-header', ':other', 'x'],
  ...['\0', '\r', '\n', '\x1b', '\x7f'].map((byte) => [`byte ${byte.charCodeAt(0)} in a value`, 'a', `x${byte}`]),
  ...['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade'].map((name) => [name, name, 'x']),
  ['a te other than trailers', 'te', 'trailers, deflate'],
];

describe.each(roles)('as a %s', (role) => {
  const first = Object.entries(firstFields[role]);

  test.each(badFields)('it refuses %s, in headers and in trailers', async (_, name, value) => {
    await expectRefusal(connect(role), headers(1, [...first, [name, value]]));
    await expectRefusal(begun(role), trailers(1, [[name, value]]));
  });

  test.each([
    ['a pseudo-header after another field', [['a', 'b'], ...first]],
    ['a pseudo-header that repeats', [...first, first[0]]],
    ["the other side's pseudo-headers", { ...request, ...response }],
    ['no fields', []],
  ])('it refuses %s', (_, fields) => expectRefusal(connect(role), headers(1, fields)));

  test.each([
    ['trailers that do not end the stream', headers(1, { a: 'b' })],
    ['trailers with a pseudo-header', trailers(1, first)],
    ['an interim response as trailers', headers(1, { ':status': '100' })],
  ])('it refuses %s', (_, frame) => expectRefusal(begun(role), frame));

  test.each([
    ['an empty value', { a: '' }],
    ['tabs, outer spaces and bytes beyond ASCII', { a: ' caf\xc3\xa9\t\xff ' }],
    ['every sign that a name may hold', { "!#$%&'*+-.^_`|~": 'x' }],
    ['a name that is a number', { 1: 'x' }],
    ['a name that repeats', { a: ['b', 'c'] }],
    ['te: trailers', { te: 'trailers' }],
  ])('it passes on %s', (_, fields) => {
    const peer = connect(role);
    peer.send(headers(1, [...first, ...Object.entries(fields)]), trailers(1, fields));
    expect(peer.events.map(({ value }) => value)).toEqual([{ ...firstFields[role], ...fields }, fields, undefined]);
  });

  test('it serves the next stream after a malformed one', () => {
    const peer = connect(role);
    if (role === 'client') peer.open();
    peer.send(headers(1, []), headers(3, first));
    expect(peer.events).toMatchObject([{ id: 3, event: 'headers' }]);
  });
});

test.each([
  ['no method', { ':method': undefined }],
  ['no scheme', { ':scheme': undefined }],
  ['no path', { ':path': undefined }],
  ['an empty path', { ':path': '' }],
  ['a newline in its path', { ':path': '/\n' }],
])('a server refuses a request with %s', (_, change) =>
  expectRefusal(connect('server'), headers(1, { ...request, ...change })),
);

test('a server takes a host in place of an authority, as nginx may send', () => {
  const peer = connect('server');
  peer.send(headers(1, { ...request, ':authority': undefined, host: 'test', 'content-length': '5' }));
  expect(peer.streams.size).toBe(1);
});

test.each([
  ...['', '20', '2000', 'abc', '099', '101'].map((status) => [`status "${status}"`, headers(1, { ':status': status })]),
  ['an interim response that ends the stream', headers(1, { ':status': '100' }, Flag.endStream)],
  ['trailers before a response', trailers(1, { 'grpc-status': '0' })],
  ['data before a response', data(1)],
])('a client refuses %s', (_, frame) => expectRefusal(connect('client'), frame));

test('a client skips an interim response, and takes one of headers alone', () => {
  const peer = connect('client');
  peer.send(headers(1, { ':status': '100' }), headers(1, response, Flag.endStream));
  expect(peer.events.map(({ value }) => value)).toEqual([response, undefined]);
});
