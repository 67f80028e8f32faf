import { constants } from 'node:http2';
import type { OutgoingHttpHeaders } from 'node:http2';
import { frame, MessageReader } from '../../buildkit/framing.ts';
import { Code, errorOf, GrpcError, headersFrom, trailersOf } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import type { Call } from './call.ts';

/** Turns the builder's bytes into the client's. May throw a GrpcError. */
export type ReplyEditor = (chunk: Buffer) => Uint8Array[];

export interface Edits {
  headers?: OutgoingHttpHeaders;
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
  call.onOver(() => upstream.destroy());
  call.forward(upstream, edits.request);

  let trailers: OutgoingHttpHeaders | undefined;
  upstream.on('response', (parsed: OutgoingHttpHeaders, _flags: number, raw: string[]) => {
    if (parsed['grpc-status'] === undefined) return call.answer(headersFrom(raw));
    trailers = headersFrom(raw);
    delete trailers[':status'];
  });
  upstream.on('trailers', (_parsed: unknown, _flags: number, raw: string[]) => (trailers = headersFrom(raw)));

  upstream.on('data', (chunk: Buffer) => {
    let keepingUp = true;
    try {
      for (const bytes of edits.replies?.(chunk) ?? [chunk]) keepingUp = call.write(bytes);
    } catch (error) {
      call.fail(error instanceof GrpcError ? error : new GrpcError(Code.internal, String(error)));
    }
    if (!keepingUp) upstream.pause();
  });
  call.onDrain(() => upstream.resume());

  const finish = (): void => {
    upstream.off('end', finish).off('close', finish);
    const last = trailers ?? trailersOf(whyCutOff(link, upstream.rstCode));
    if (edits.beforeEnd) void edits.beforeEnd(!errorOf(last)).finally(() => call.finish(last));
    else call.finish(last);
  };
  upstream.on('end', finish).on('close', finish);
}

function whyCutOff(link: Link, resetCode: number | undefined): GrpcError {
  if (!link.alive || resetCode !== constants.NGHTTP2_INTERNAL_ERROR) return link.loss;
  return new GrpcError(Code.internal, "the builder's error is over 64 KiB, too long to relay. See the failed step.");
}
