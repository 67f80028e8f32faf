import { randomUUID } from 'node:crypto';
import { Duplex } from 'node:stream';
import { frame } from './framing.ts';
import { Code, GrpcError, Header, Method, responseHeaders, trailersOf } from './grpc.ts';
import type { Headers } from './http2/hpack.ts';
import { Session } from './http2/session.ts';
import type { Link } from './link.ts';
import { BytesMessageSchema, decode, encode } from './messages.ts';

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
  const { send, replies } = link.converse(Method.session, { headers: { ...headers, [Header.sessionId]: id } });
  const tunnel = new Duplex({
    // The session's windows limit what arrives.
    read: () => undefined,
    writev(writes, done) {
      const data = Buffer.concat(writes.map(({ chunk }) => chunk as Buffer));
      void send(encode(BytesMessageSchema, { data })).then(() => done());
    },
  });
  const receive = async (): Promise<void> => {
    for await (const reply of replies) tunnel.push(decode(BytesMessageSchema, reply).data);
  };
  receive().then(
    () => tunnel.destroy(),
    (error: Error) => tunnel.destroy(error),
  );
  return new Session(tunnel, allowance);
}
