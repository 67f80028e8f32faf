import { ErrorCode } from './errors.ts';
import { forbidden } from './frame-check.ts';
import { contentOf, defaultWindow, firstWordOf, Flag, Type, words, type Frame } from './frames.ts';
import { isInterim, isRequest, isResponse, isTrailers, type HeaderBlock } from './header-check.ts';
import { headersOf, type Headers } from './hpack.ts';
import type { WindowSize } from './inflow.ts';
import { Stream, type Carrier } from './stream.ts';

const maxRememberedResets = 256;

interface Owner extends Omit<Carrier, 'forget'> {
  receiveWindow: WindowSize;
  /** How many streams the peer may have open. */
  limit: number;
  onRequest: (stream: Stream, headers: Headers) => void;
  onEmpty: () => void;
}

/**
 * The streams of one connection, and which frames each may get in its state. A malformed message costs only its
 * stream, as the other calls may be another build's.
 */
export class Streams {
  /** Those above it are idle. */
  lastId = 0;

  readonly #owner: Owner;
  readonly #carrier: Carrier;
  readonly #open = new Map<number, Stream>();
  /** Our requests whose response has not begun. */
  readonly #unanswered = new Set<number>();
  /** Those that we closed while the peer could still send, oldest first. */
  readonly #resets = new Set<number>();
  /** Any stream up to this one may have been among them. */
  #forgottenUpTo = 0;
  #sendWindow = defaultWindow;

  constructor(owner: Owner) {
    const { isServer, outbox, inflow } = owner;
    [this.#owner, this.#carrier] = [owner, { isServer, outbox, inflow, forget: (stream) => this.#forget(stream) }];
  }

  get size(): number {
    return this.#open.size;
  }

  request(headers: Headers): Stream {
    const stream = this.#add(this.lastId === 0 ? 1 : this.lastId + 2);
    this.#unanswered.add(stream.id);
    stream.sendHeaders(headers);
    return stream;
  }

  closeAbove(id: number): void {
    for (const stream of this.#open.values()) if (stream.id > id) stream.close();
  }

  /** It also moves the windows of those that are open. */
  setInitialWindow(window: number): void {
    for (const stream of this.#open.values()) stream.widen(window - this.#sendWindow);
    this.#sendWindow = window;
  }

  receiveData(frame: Frame): void {
    const { streamId, flags, bytes, start, end } = frame;
    const stream = this.#find(streamId);
    const isEarly = this.#unanswered.size > 0 && this.#unanswered.has(streamId);
    const unpadded = flags & Flag.padded ? contentOf(frame) : undefined;
    const cost = end - start;
    this.#carrier.inflow.take(cost);
    if (stream && !stream.peerEnded && !isEarly) {
      const last = (flags & Flag.endStream) !== 0;
      if (unpadded) return stream.receiveData(unpadded, 0, unpadded.length, cost, last);
      return stream.receiveData(bytes, start, end, cost, last);
    }
    this.#carrier.inflow.free(cost);
    if (stream) stream.reset(stream.peerEnded ? ErrorCode.streamClosed : ErrorCode.protocol);
    else this.#receiveLate(streamId);
  }

  receiveHeaders(block: HeaderBlock): void {
    const { streamId, fields, last } = block;
    if (this.#carrier.isServer && streamId > this.lastId && streamId % 2 === 1) return this.#accept(block);
    const stream = this.#find(streamId);
    if (!stream) return this.#receiveLateHeaders(block);
    if (stream.peerEnded) return stream.reset(ErrorCode.streamClosed);
    if (this.#unanswered.has(streamId) && isInterim(block)) return;
    const isExpected = this.#unanswered.delete(streamId) ? isResponse : isTrailers;
    if (isExpected(block)) stream.receiveHeaders(headersOf(fields), last);
    else stream.reset(ErrorCode.protocol);
  }

  receiveReset({ streamId, payload }: Frame): void {
    const stream = this.#find(streamId);
    this.#resets.delete(streamId);
    if (stream) stream.resetCode = firstWordOf(payload);
    stream?.close();
  }

  receiveWindowUpdate({ streamId, payload }: Frame): void {
    this.#find(streamId)?.widen(firstWordOf(payload));
  }

  /** Nothing if it is closed. With no pushes, a stream with an even number is never opened. */
  #find(id: number): Stream | undefined {
    const stream = this.#open.get(id);
    if (!stream && (id > this.lastId || id % 2 === 0)) throw forbidden(`stream ${id} was never opened`);
    return stream;
  }

  #add(id: number): Stream {
    const stream = new Stream(id, this.#carrier, { receive: this.#owner.receiveWindow, send: this.#sendWindow });
    this.lastId = id;
    this.#open.set(id, stream);
    return stream;
  }

  #accept(block: HeaderBlock): void {
    const stream = this.#add(block.streamId);
    if (!isRequest(block)) return stream.reset(ErrorCode.protocol);
    if (this.#open.size > this.#owner.limit) return stream.reset(ErrorCode.refusedStream);
    const headers = headersOf(block.fields);
    this.#owner.onRequest(stream, headers);
    stream.receiveHeaders(headers, block.last);
  }

  /** A client whose request we dropped in silence would wait for ever. */
  #receiveLateHeaders(block: HeaderBlock): void {
    const { streamId } = block;
    if (!this.#carrier.isServer) return this.#receiveLate(streamId);
    if (!this.#mayCrossReset(streamId) || !isTrailers(block)) throw forbidden(`stream ${streamId} is closed`);
  }

  /** The peer is told once that the stream is closed. */
  #receiveLate(id: number): void {
    if (this.#mayCrossReset(id)) return;
    this.#carrier.outbox.frame(Type.reset, 0, id, words(ErrorCode.streamClosed));
    this.#rememberReset(id);
  }

  /** Frames that left before the peer saw our RST_STREAM are no fault. */
  #mayCrossReset(id: number): boolean {
    return id <= this.#forgottenUpTo || this.#resets.has(id);
  }

  #rememberReset(id: number): void {
    this.#resets.add(id);
    if (this.#resets.size <= maxRememberedResets) return;
    const [oldest = 0] = this.#resets;
    this.#resets.delete(oldest);
    this.#forgottenUpTo = Math.max(this.#forgottenUpTo, oldest);
  }

  #forget({ id, peerEnded, resetCode }: Stream): void {
    this.#open.delete(id);
    this.#unanswered.delete(id);
    if (!peerEnded && resetCode === undefined) this.#rememberReset(id);
    if (this.#open.size === 0) this.#owner.onEmpty();
  }
}
