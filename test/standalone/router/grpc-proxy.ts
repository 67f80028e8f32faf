import { once } from 'node:events';
import { createServer } from 'node:tls';
import type { Headers } from '../../../src/buildkit/http2/hpack.ts';
import { Session } from '../../../src/buildkit/http2/session.ts';
import type { Stream } from '../../../src/buildkit/http2/stream.ts';
import type { Link } from '../../../src/buildkit/link.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { dial, MiB, pemsOf } from './sockets.ts';

export interface ProxiedCall {
  method: string;
  headers: Headers;
  /** For a call that has only one. */
  request: () => Promise<Buffer>;
}

const allowance = { streamWindow: MiB, connectionWindow: 16 * MiB, headerBytes: MiB, streams: 1000 };

/** As nginx does, it opens a new connection for each call. `choose` names the router. It is an `Endpoint`. */
export async function startGrpcProxy({ authority, router }, choose: (call: ProxiedCall) => unknown = () => router) {
  const options = { ...pemsOf(await authority.server('proxy')), ALPNProtocols: ['h2'] };
  const server = createServer(options, (socket) => {
    onCleanUp(() => socket.destroy());
    new Session(socket.setNoDelay(), allowance).on('stream', (stream, headers) => {
      forward(stream, headers, choose).catch(() => stream.reset());
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return { address: `tcp://127.0.0.1:${server.address().port}`, tls: router.tls };
}

async function forward(client: Stream, headers: Headers, choose) {
  const early: Buffer[] = [];
  client.on('data', (chunk) => early.push(chunk));
  async function request() {
    if (!client.peerEnded) await once(client, 'end');
    return Buffer.concat(early).subarray(5);
  }
  const link: Link = await dial(await choose({ method: headers[':path'], headers, request }));
  if (client.closed) return link.close();

  const upstream = link.open(headers);
  for (const chunk of early) upstream.write(chunk);
  if (client.peerEnded) upstream.end();
  client
    .removeAllListeners('data')
    .on('data', (chunk) => upstream.write(chunk))
    .on('end', () => upstream.end())
    .on('close', () => link.close());
  upstream
    .on('headers', (reply, last) => (last ? client.end(reply) : client.sendHeaders(reply)))
    .on('data', (chunk) => client.write(chunk))
    .on('close', () => upstream.peerEnded || client.reset());
}
