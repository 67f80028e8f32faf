/**
 * As much of HTTP/2 as gRPC uses, for either end. node:http2 costs twice the CPU of a byte-level proxy, and cannot
 * read a header of over 64 KiB, which the error of a long Dockerfile is.
 */
import { EventEmitter } from 'node:events';
import { Duplex } from 'node:stream';
import { ErrorCode, ProtocolError } from './errors.ts';
import { checkedSettings, checkFrame, forbidden } from './frame-check.ts';
import { defaultWindow, encodeSettings, firstWordOf, Flag, FrameReader, preface } from './frames.ts';
import { Setting, Type, words, type Frame } from './frames.ts';
import { HeaderBlocks } from './header-blocks.ts';
import type { Headers } from './hpack.ts';
import { Inflow } from './inflow.ts';
import { Outbox } from './outbox.ts';
import type { Stream } from './stream.ts';
import { Streams } from './streams.ts';
import { SocketWire, type Wire } from './wire.ts';

/** gRPC pings with each DATA frame unless a ping is out. Answered at once, pings were half of all our writes. */
const pingDelayMs = 20;
const maxStreamId = 2 ** 31 - 1;
/** The least that RFC 9113 advises a peer to allow. */
const presumedStreamLimit = 100;

/** What the peer can make us hold. */
export interface Allowance {
  streamWindow: number;
  /** For a stream whose bytes are passed on quickly. */
  maxStreamWindow?: number;
  connectionWindow: number;
  headerBytes: number;
  /** How many streams the peer may have open. With none, we are the client. */
  streams: number;
}

interface Events {
  /** The peer speaks HTTP/2. */
  settings: [];
  stream: [stream: Stream, headers: Headers];
  /** Always comes, once, after that of each stream. */
  close: [cause?: Error];
}

export class Session extends EventEmitter<Events> {
  readonly #isServer: boolean;
  readonly #outbox: Outbox;
  readonly #blocks: HeaderBlocks;
  readonly #streams: Streams;
  #state: 'open' | 'going away' | 'closed' = 'open';
  /** Unknown until the peer's first SETTINGS. */
  #peerStreamLimit: number | undefined;
  #ping: Buffer | undefined;
  /** The last stream that we take, once we have told the peer. */
  #lastTaken: number | undefined;

  constructor(over: Duplex | Wire, allowance: Allowance) {
    super();
    const wire = over instanceof Duplex ? new SocketWire(over) : over;
    const { streamWindow, maxStreamWindow, connectionWindow, headerBytes, streams } = allowance;
    const [isServer, outbox] = [streams > 0, new Outbox(wire)];
    [this.#isServer, this.#outbox] = [isServer, outbox];
    this.#blocks = new HeaderBlocks(headerBytes);
    this.#streams = new Streams({
      isServer,
      outbox,
      inflow: new Inflow(outbox, 0, { initial: connectionWindow }),
      receiveWindow: { initial: streamWindow, max: maxStreamWindow },
      limit: streams,
      onRequest: (stream, headers) =>
        this.#lastTaken === undefined ? this.emit('stream', stream, headers) : stream.reset(ErrorCode.refusedStream),
      onEmpty: () => this.#closeIfDone(),
    });

    if (!isServer) outbox.raw(preface);
    const settings = encodeSettings([
      isServer ? [Setting.maxStreams, streams] : [Setting.enablePush, 0],
      [Setting.initialWindow, streamWindow],
      [Setting.maxHeaderList, headerBytes],
    ]);
    outbox.frame(Type.settings, 0, 0, settings);
    outbox.frame(Type.windowUpdate, 0, 0, words(connectionWindow - defaultWindow));

    const reader = new FrameReader((frame) => this.#receive(frame), { fromClient: isServer });
    const read = (bytes: Buffer, start: number, end: number): void => {
      try {
        if (!this.closed) reader.read(bytes, start, end);
        outbox.checkBacklog();
      } catch (error) {
        this.close(error as Error);
      }
    };
    wire.listen(read, (cause) => this.close(cause));
  }

  get closed(): boolean {
    return this.#state === 'closed';
  }

  /** Whether `open` may be called. */
  get usable(): boolean {
    return this.#state === 'open' && this.#streams.lastId < maxStreamId;
  }

  /** How many streams the peer lets us have open. It is for the caller of `open` to keep to that. */
  get peerStreamLimit(): number {
    return this.#peerStreamLimit ?? presumedStreamLimit;
  }

  open(headers: Headers): Stream {
    return this.#streams.request(headers);
  }

  /** For a server. The open streams may finish, and the client opens any others on a new connection. */
  goAway(): void {
    if (this.#state !== 'open') return;
    [this.#state, this.#lastTaken] = ['going away', this.#streams.lastId];
    this.#outbox.frame(Type.goAway, 0, 0, words(this.#lastTaken, ErrorCode.none));
    this.#closeIfDone();
  }

  /** At once, whatever its streams have yet to send. */
  close(cause?: Error): void {
    if (this.closed) return;
    this.#state = 'closed';
    const code = cause instanceof ProtocolError ? cause.code : cause ? ErrorCode.internal : ErrorCode.none;
    this.#outbox.frame(Type.goAway, 0, 0, words(this.#isServer ? (this.#lastTaken ?? this.#streams.lastId) : 0, code));
    this.#outbox.end();
    this.#streams.closeAbove(0);
    this.emit('close', cause);
  }

  #closeIfDone(): void {
    if (this.#state === 'going away' && this.#streams.size === 0) this.close();
  }

  #receive(frame: Frame): void {
    if (this.closed) return;
    const { type, flags, streamId } = frame;
    if (this.#peerStreamLimit === undefined && (type !== Type.settings || flags & Flag.ack)) {
      throw forbidden('the peer did not begin with its settings');
    }
    this.#blocks.checkOrder(frame);
    if (type === Type.data) return this.#streams.receiveData(frame);
    checkFrame(frame);
    const { payload } = frame;
    switch (type) {
      case Type.headers:
      case Type.continuation:
        return this.#receiveHeaders(frame);
      case Type.reset:
        return this.#streams.receiveReset(frame);
      case Type.windowUpdate:
        return streamId === 0 ? this.#outbox.widen(firstWordOf(payload)) : this.#streams.receiveWindowUpdate(frame);
      case Type.settings:
        return flags & Flag.ack ? undefined : this.#receiveSettings(payload);
      case Type.ping:
        return flags & Flag.ack ? undefined : this.#receivePing(payload);
      case Type.goAway:
        return this.#receiveGoAway(firstWordOf(payload));
    }
  }

  #receiveHeaders(frame: Frame): void {
    const block = this.#blocks.add(frame);
    if (block) this.#streams.receiveHeaders(block);
  }

  #receiveSettings(payload: Buffer): void {
    const settings = checkedSettings(payload, { fromClient: this.#isServer });
    const window = settings.get(Setting.initialWindow);
    if (window !== undefined) this.#streams.setInitialWindow(window);
    this.#peerStreamLimit = settings.get(Setting.maxStreams) ?? this.#peerStreamLimit ?? Infinity;
    this.#outbox.frame(Type.settings, Flag.ack, 0, Buffer.alloc(0));
    this.emit('settings');
  }

  #receivePing(payload: Buffer): void {
    if (this.#ping) this.#answerPing();
    else setTimeout(() => this.#answerPing(), pingDelayMs).unref();
    this.#ping = Buffer.from(payload);
  }

  #answerPing(): void {
    if (this.#ping) this.#outbox.frame(Type.ping, Flag.ack, 0, this.#ping);
    this.#ping = undefined;
  }

  /** The calls that the server has taken may finish. */
  #receiveGoAway(lastTaken: number): void {
    this.#state = 'going away';
    if (!this.#isServer) this.#streams.closeAbove(lastTaken);
    this.#closeIfDone();
  }
}
