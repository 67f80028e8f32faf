import { trailersOf } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Link } from '../../buildkit/link.ts';
import type { Call } from './call.ts';

/** Joins a client's call to a builder, each side no faster than the other reads. Ending either ends both. */
export function relay(call: Call, link: Link): void {
  if (call.over.aborted) return;
  const upstream = link.open(call.headers);
  call.onOver(() => upstream.reset());
  call.forward(upstream);

  let trailers: Headers | undefined;
  upstream.on('headers', (headers, last) => {
    if (!last) call.answer(headers);
    // A reply of headers alone has a `:status`, which trailers must not.
    else if ('grpc-status' in headers) trailers = { ...headers, ':status': undefined };
  });
  upstream.on('data', (chunk) => {
    if (!call.write(chunk)) upstream.pause();
  });
  call.onDrain(() => upstream.resume());
  upstream.once('close', () => call.finish(trailers ?? trailersOf(link.whyCutOff(upstream))));
}
