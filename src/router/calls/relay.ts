import { frame, MessageReader } from '../../buildkit/framing.ts';
import { Code, errorOf, GrpcError, trailersOf } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Link } from '../../buildkit/link.ts';
import type { Call } from './call.ts';

/** Turns the builder's bytes into the client's. May throw a GrpcError. */
export type ReplyEditor = (chunk: Buffer) => Uint8Array[];

export interface Edits {
  headers?: Headers;
  /** The parts of a message that takes the place of the client's request. */
  request?: Uint8Array[];
  replies?: ReplyEditor;
  /** Runs when the builder has ended the call. The client hears of that once this has resolved. */
  beforeEnd?: (succeeded: boolean) => Promise<void>;
}

/** Edits whole messages. One for which `edit` returns nothing is left out. */
export function eachMessage(edit: (message: Buffer) => Uint8Array | undefined): ReplyEditor {
  const reader = new MessageReader();
  return (chunk) => [...reader.read(chunk)].map(edit).flatMap((message) => (message ? [frame(message)] : []));
}

/** Joins a client's call to a builder, each side no faster than the other reads. Ending either ends both. */
export function relay(call: Call, link: Link, edits: Edits = {}): void {
  if (call.over.aborted) return;
  const upstream = link.open({ ...call.headers, ...edits.headers });
  call.onOver(() => upstream.reset());
  call.forward(upstream, edits.request);

  let trailers: Headers | undefined;
  upstream.on('headers', (headers, last) => {
    if (!last) call.answer(headers);
    // A reply of headers alone has a `:status`, which trailers must not.
    else if ('grpc-status' in headers) trailers = { ...headers, ':status': undefined };
  });

  upstream.on('data', (chunk) => {
    let keepingUp = true;
    try {
      for (const bytes of edits.replies?.(chunk) ?? [chunk]) keepingUp = call.write(bytes);
    } catch (error) {
      call.fail(error instanceof GrpcError ? error : new GrpcError(Code.internal, String(error)));
    }
    if (!keepingUp) upstream.pause();
  });
  call.onDrain(() => upstream.resume());

  upstream.once('close', () => {
    const last = trailers ?? trailersOf(link.whyCutOff(upstream));
    if (edits.beforeEnd) void edits.beforeEnd(!errorOf(last)).finally(() => call.finish(last));
    else call.finish(last);
  });
}
