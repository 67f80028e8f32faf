import { randomUUID } from 'node:crypto';
import { frame } from './framing.ts';
import { Code, GrpcError, Header, Method, requestHeaders, responseHeaders, trailersOf } from './grpc.ts';
import type { Headers } from './http2/hpack.ts';
import { Session } from './http2/session.ts';
import type { Link } from './link.ts';
import { Tunnel } from './tunnel.ts';

/** The daemon only asks small questions. */
const allowance = { streamWindow: 2 ** 16, connectionWindow: 2 ** 20, headerBytes: 2 ** 16, streams: 64 };

/** `{ status: SERVING }` */
export const healthy = Buffer.of(8, 1);

/** Opens a session that has no files and no logins, and gives its id. */
export function openEmptySession(link: Link, headers?: Headers): string {
  const id = randomUUID();
  openSession(link, id, headers).on('stream', (stream, { ':path': method }) => {
    stream.sendHeaders(responseHeaders);
    if (method !== Method.healthCheck) return stream.end(trailersOf(new GrpcError(Code.unimplemented, 'not here')));
    stream.write(frame(healthy));
    stream.end(trailersOf());
  });
  return id;
}

/** Opens a session as a client does: a connection inside a call, on which the daemon calls us. It ends with its link. */
export function openSession(link: Link, id: string, headers?: Headers): Session {
  const call = link.open({ ...requestHeaders(Method.session), ...headers, [Header.sessionId]: id });
  return new Session(new Tunnel(call), allowance).once('close', () => call.reset());
}
