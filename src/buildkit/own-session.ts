import { randomUUID } from 'node:crypto';
import { frame } from './framing.ts';
import { Code, GrpcError, Header, Method, requestHeaders, responseHeaders, trailersOf } from './grpc.ts';
import type { Headers } from './http2/hpack.ts';
import { Session } from './http2/session.ts';
import type { Stream } from './http2/stream.ts';
import type { Link } from './link.ts';
import { DataSchema, encode } from './messages.ts';
import { Tunnel } from './tunnel.ts';

export type CallHandler = (stream: Stream, headers: Headers) => void;

/** The daemon only asks small questions. */
const allowance = { streamWindow: 2 ** 16, connectionWindow: 2 ** 20, headerBytes: 2 ** 16, streams: 64 };

/** `{ status: SERVING }` */
const healthy = Buffer.of(8, 1);

const refuse: CallHandler = (stream) =>
  stream.end({ ...responseHeaders, ...trailersOf(new GrpcError(Code.unimplemented, 'not here')) });

function reply(stream: Stream, message: Uint8Array): void {
  stream.sendHeaders(responseHeaders);
  stream.write(frame(message));
  stream.end(trailersOf());
}

/** Opens a session that has no files and no logins, and gives its id. */
export const openEmptySession = (link: Link, headers?: Headers): string => openSession(link, refuse, headers);

/** Opens a session that gives this for whatever secret a step asks. */
export const openSessionWith = (link: Link, secret: Uint8Array): string =>
  openSession(link, (stream, headers) =>
    headers[':path'] === Method.getSecret
      ? reply(stream, encode(DataSchema, { data: secret }))
      : refuse(stream, headers),
  );

/**
 * Opens a session as a client does: a connection inside a call, on which the daemon calls us. It gives the session's id,
 * and ends with its link.
 */
export function openSession(link: Link, serve: CallHandler, headers?: Headers): string {
  const id = randomUUID();
  const call = link.open({ ...requestHeaders(Method.session), ...headers, [Header.sessionId]: id });
  const session = new Session(new Tunnel(call), allowance).once('close', () => call.reset());
  session.on('stream', (stream, inner) =>
    inner[':path'] === Method.healthCheck ? reply(stream, healthy) : serve(stream, inner),
  );
  return id;
}
