/** A peer whose every byte a test chooses. */
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { ErrorCode } from '../../../src/buildkit/http2/errors.ts';
import { encodeSettings, Flag, FrameReader, writeHead } from '../../../src/buildkit/http2/frames.ts';
import { preface, Type, words } from '../../../src/buildkit/http2/frames.ts';
import { encodeHeaders } from '../../../src/buildkit/http2/hpack.ts';
import { Session } from '../../../src/buildkit/http2/session.ts';

/** Ours, not the peer's. */
export type Role = 'server' | 'client';
export const roles: Role[] = ['server', 'client'];

export const allowance = { streamWindow: 2 ** 17, connectionWindow: 2 ** 19, headerBytes: 2 ** 16, streams: 8 };
export const request = { ':method': 'POST', ':scheme': 'http', ':authority': 'test', ':path': '/' };
export const response = { ':status': '200' };

export function headOf(type, flags, streamId, length) {
  const head = Buffer.alloc(9);
  writeHead(head, 0, { type, flags, streamId, length });
  return head;
}
export const frame = (type, flags, id, payload: Uint8Array = Buffer.alloc(0)) =>
  Buffer.concat([headOf(type, flags, id, payload.length), payload]);
export const settings = (...pairs) => frame(Type.settings, 0, 0, encodeSettings(pairs));
export const data = (id, flags = 0) => frame(Type.data, flags, id, Buffer.from('x'));
export const reset = (id) => frame(Type.reset, 0, id, words(ErrorCode.cancel));
export const windowUpdate = (id, bytes) => frame(Type.windowUpdate, 0, id, words(bytes));

/** From an object, or from a list of fields, which keeps its order. */
export function headers(id, fields, flags = 0) {
  const list = Array.isArray(fields) ? fields : Object.entries(fields);
  const literals = list.map(([name, value]) => encodeHeaders({ [name]: value }).subarray(1));
  return frame(Type.headers, Flag.endHeaders | flags, id, Buffer.concat(literals));
}
export const trailers = (id, fields = {}) => headers(id, fields, Flag.endStream);

/** What the peer's half of a stream begins with. */
export const firstFields = { server: request, client: response };

const nameOf = (code) => Object.keys(ErrorCode).find((name) => ErrorCode[name] === code);

/** A session whose streams are all paused. As a client it has opened stream 1. */
export function connect(role: Role, { greets = true, reads = true } = {}) {
  const resets = [];
  const note = ({ type, streamId, payload }) =>
    type === Type.reset && resets.push([streamId, nameOf(payload.readUInt32BE())]);
  const reader = new FrameReader(note, { fromClient: role === 'client' });
  const socket = new Duplex({
    read() {},
    write(chunk, _, done) {
      reader.read(chunk);
      if (reads) done();
    },
  });
  const session = new Session(socket, { ...allowance, streams: role === 'server' ? allowance.streams : 0 });
  const peer = {
    session,
    /** Those that are open, by id. */
    streams: new Map(),
    /** What the streams have emitted, with their ids. */
    events: [],
    cause: undefined,
    send: (...chunks) => chunks.forEach((chunk) => socket.emit('data', chunk)),
    open: () => watch(session.open(request)),
    /** The error that ended the connection, and the streams that we reset. */
    async outcome() {
      await turn();
      return { error: peer.cause && (nameOf(peer.cause.code) ?? peer.cause), resets };
    },
  };
  function watch(stream) {
    peer.streams.set(stream.id, stream);
    for (const event of ['headers', 'data', 'end']) {
      stream.on(event, (value) => peer.events.push({ id: stream.id, event, value }));
    }
    stream.on('close', () => peer.streams.delete(stream.id)).pause();
    return stream;
  }
  session.on('stream', watch).on('close', (cause) => (peer.cause = cause));
  if (role === 'server') peer.send(preface);
  else peer.open();
  if (greets) peer.send(settings());
  return peer;
}

/** The same, once the peer has begun its half of stream 1. */
export function begun(role: Role, options?: Parameters<typeof connect>[1]) {
  const peer = connect(role, options);
  peer.send(headers(1, firstFields[role]));
  return peer;
}
