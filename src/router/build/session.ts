import { frame, MessageReader } from '../../buildkit/framing.ts';
import { headOf, preface, Type } from '../../buildkit/http2/frames.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import { BytesMessageSchema, decode, encode } from '../../buildkit/messages.ts';
import type { Call } from '../calls/call.ts';
import { relay, type ReplyEditor } from '../calls/relay.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import type { Seat } from '../placement/dispatcher.ts';

/** Inside a session the daemon is the HTTP/2 client. The real client hangs up if this has not come in 10 s. */
const greetingBytes = Buffer.concat([preface, headOf(Type.settings, 0, 0, 0)]);

/** How long a call is held before we answer in the builder's place. */
export const standInAfterMs = 2000;

export interface Destination {
  seat: Seat;
  repo?: RepoKey;
}

/** Holds a session until its builder is known, then relays it under the repo's context key. */
export async function serveSession(
  call: Call,
  destination: Promise<Destination>,
  headersFor: (found: Destination) => Headers,
): Promise<void> {
  let greeted = false;
  const greeting = setTimeout(() => {
    greeted = true;
    call.send(encode(BytesMessageSchema, { data: greetingBytes }));
  }, standInAfterMs);
  // A client that closes its session waits for the other side to do the same.
  const stopListening = call.onHalfClose(() => call.finish());
  const found = await destination.catch(() => undefined);
  clearTimeout(greeting);
  stopListening();
  // The Solve says what went wrong. Clients print a session's error as noise, also after a build that passed.
  if (!found) return call.finish();
  relay(call, found.seat.link, { headers: headersFor(found), replies: greeted ? withoutPreface() : undefined });
}

/** The builder's own SETTINGS still go through. It ignores the client's acknowledgement of ours. */
export function withoutPreface(): ReplyEditor {
  const reader = new MessageReader();
  let left = preface.length;
  return (chunk) => {
    if (left === 0) return [chunk];
    for (const message of reader.read(chunk)) {
      const { data } = decode(BytesMessageSchema, message);
      const kept = data.subarray(left);
      left = Math.max(0, left - data.length);
      if (left > 0) continue;
      const pieces = [kept.length > 0 ? frame(encode(BytesMessageSchema, { data: kept })) : kept, reader.rest()];
      return pieces.filter(({ length }) => length > 0);
    }
    return [];
  };
}
