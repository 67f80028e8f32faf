import { once } from 'node:events';
import http2 from 'node:http2';
import { pipeline, Readable } from 'node:stream';
import { onCleanUp } from '../../support/cleanup.ts';
import { pemsOf } from '../router/sockets.ts';

const ignore = () => {};

/** A daemon that a build has taken over. It answers some methods with bytes of its own, and the real one does the rest. */
export async function startLyingDaemon(real, authority, answers: Record<string, () => Iterable<Uint8Array>>) {
  const server = http2.createSecureServer(pemsOf(await authority.server('liar')));
  const upstream = http2.connect(real.address.replace('tcp', 'https'), pemsOf(real.tls)).on('error', ignore);
  onCleanUp(() => upstream.destroy());

  server.on('stream', (stream, headers) => {
    let trailers = { 'grpc-status': '0' };
    const respond = (reply) => stream.destroyed || stream.respond(reply, { waitForTrailers: true });
    stream.on('error', ignore).on('wantTrailers', () => stream.sendTrailers(trailers));
    const answer = answers[headers[':path']];
    if (answer) {
      respond({ 'content-type': 'application/grpc' });
      return pipeline(Readable.from(answer()), stream.resume(), ignore);
    }
    const call = upstream.request(headers).on('error', ignore);
    call.on('trailers', (last) => (trailers = last));
    call.on('response', (reply) => {
      if (reply['grpc-status']) return stream.destroyed || stream.respond(reply, { endStream: true });
      respond(reply);
      call.pipe(stream);
    });
    stream.on('close', () => call.close(http2.constants.NGHTTP2_CANCEL)).pipe(call);
  });
  server.on('session', (session) => onCleanUp(() => session.destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return { address: `tcp://127.0.0.1:${server.address().port}` };
}
