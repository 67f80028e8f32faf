/**
 * As much of HTTP/2 as gRPC uses, for either end. node:http2 costs twice the CPU of a byte-level proxy, and cannot
 * read a header of over 64 KiB, which the error of a long Dockerfile is.
 */
import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { ErrorCode, ProtocolError } from './errors.ts';
import { contentOf, defaultWindow, encodeSettings, firstWordOf, Flag, FrameReader, preface } from './frames.ts';
import { Setting, settingsIn, Type, words, type Frame } from './frames.ts';
import { HeaderDecoder, type Headers } from './hpack.ts';
import { Inflow } from './inflow.ts';
import { Outbox } from './outbox.ts';
import { Stream, type Carrier } from './stream.ts';

/** For our last bytes to leave. A frozen peer would never close its half. */
const lingerMs = 1000;
/** gRPC pings with each DATA frame unless a ping is out. Answered at once, pings were half of all our writes. */
const pingDelayMs = 20;
const maxStreamId = 2 ** 31 - 1;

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
  readonly #socket: Duplex;
  readonly #allowance: Allowance;
  readonly #carrier: Carrier;
  readonly #decoder: HeaderDecoder;
  readonly #streams = new Map<number, Stream>();
  #state: 'open' | 'going away' | 'closed' = 'open';
  #lastStreamId = 0;
  #peerWindow = defaultWindow;
  #ping: Buffer | undefined;
  /** A HEADERS frame whose block goes on in the next frames. */
  #unfinished: { first: Frame; parts: Buffer[]; bytes: number } | undefined;

  constructor(socket: Duplex, allowance: Allowance) {
    super();
    const { streamWindow, connectionWindow, headerBytes, streams } = allowance;
    const [isServer, outbox] = [streams > 0, new Outbox(socket)];
    [this.#socket, this.#allowance, this.#decoder] = [socket, allowance, new HeaderDecoder(headerBytes)];
    const inflow = new Inflow(outbox, 0, { initial: connectionWindow });
    this.#carrier = { isServer, outbox, inflow, forget: (stream) => this.#forget(stream) };

    if (!isServer) outbox.raw(preface);
    const settings = encodeSettings([
      isServer ? [Setting.maxStreams, streams] : [Setting.enablePush, 0],
      [Setting.initialWindow, streamWindow],
      [Setting.maxHeaderList, headerBytes],
    ]);
    outbox.frame(Type.settings, 0, 0, settings);
    outbox.frame(Type.windowUpdate, 0, 0, words(connectionWindow - defaultWindow));

    const reader = new FrameReader((frame) => this.#receive(frame), { fromClient: isServer });
    socket.on('data', (chunk: Buffer) => {
      try {
        if (!this.closed) reader.read(chunk);
        outbox.checkBacklog();
      } catch (error) {
        this.close(error as Error);
      }
    });
    socket.on('error', (error) => this.close(error));
    socket.once('end', () => this.close()).once('close', () => this.close());
  }

  get closed(): boolean {
    return this.#state === 'closed';
  }

  /** Whether `open` may be called. */
  get usable(): boolean {
    return this.#state === 'open' && this.#lastStreamId < maxStreamId;
  }

  open(headers: Headers): Stream {
    const stream = this.#add(this.#lastStreamId === 0 ? 1 : this.#lastStreamId + 2);
    stream.sendHeaders(headers);
    return stream;
  }

  /** At once, whatever its streams have yet to send. */
  close(cause?: Error): void {
    if (this.closed) return;
    this.#state = 'closed';
    const { outbox, isServer } = this.#carrier;
    if (this.#socket.writable) {
      const code = cause instanceof ProtocolError ? cause.code : cause ? ErrorCode.internal : ErrorCode.none;
      outbox.frame(Type.goAway, 0, 0, words(isServer ? this.#lastStreamId : 0, code));
      outbox.end();
    }
    if (!this.#socket.destroyed) {
      const timer = setTimeout(() => this.#socket.destroy(), lingerMs).unref();
      this.#socket.once('close', () => clearTimeout(timer));
    }
    for (const stream of this.#streams.values()) stream.close();
    this.emit('close', cause);
  }

  #add(id: number): Stream {
    const receive = { initial: this.#allowance.streamWindow, max: this.#allowance.maxStreamWindow };
    const stream = new Stream(id, this.#carrier, { receive, send: this.#peerWindow });
    this.#lastStreamId = id;
    this.#streams.set(id, stream);
    return stream;
  }

  #forget({ id }: Stream): void {
    this.#streams.delete(id);
    if (this.#state === 'going away' && this.#streams.size === 0) this.close();
  }

  /** Frames for a stream that we have closed are no fault: they crossed ours on the wire. */
  #receive(frame: Frame): void {
    if (this.closed) return;
    const { type, flags, streamId, payload } = frame;
    const { outbox } = this.#carrier;
    const stream = this.#streams.get(streamId);
    if (this.#unfinished ? type !== Type.continuation : type === Type.continuation || type === Type.pushPromise) {
      throw new ProtocolError(ErrorCode.protocol, `a frame of type ${type} is out of place`);
    }
    switch (type) {
      case Type.data:
        return this.#receiveData(frame, stream);
      case Type.headers:
      case Type.continuation:
        return this.#receiveHeaders(frame);
      case Type.reset:
        if (stream) stream.resetCode = firstWordOf(payload);
        return stream?.close();
      case Type.windowUpdate:
        return (streamId === 0 ? outbox : stream)?.widen(firstWordOf(payload));
      case Type.settings:
        return flags & Flag.ack ? undefined : this.#receiveSettings(payload);
      case Type.ping:
        return flags & Flag.ack ? undefined : this.#receivePing(payload);
      case Type.goAway:
        return this.#receiveGoAway(firstWordOf(payload));
    }
  }

  #receiveData(frame: Frame, stream: Stream | undefined): void {
    const cost = frame.payload.length;
    this.#carrier.inflow.take(cost);
    if (stream) stream.receiveData(contentOf(frame), cost, (frame.flags & Flag.endStream) !== 0);
    else this.#carrier.inflow.free(cost);
  }

  #receiveHeaders(frame: Frame): void {
    const block = (this.#unfinished ??= { first: frame, parts: [], bytes: 0 });
    const { streamId, flags } = block.first;
    if (frame.streamId !== streamId) throw new ProtocolError(ErrorCode.protocol, 'two header blocks are interleaved');
    block.parts.push(frame === block.first ? contentOf(frame) : frame.payload);
    // Each frame counts for something, or empty ones could go on for ever.
    block.bytes += Math.max(frame.payload.length, 256);
    if (block.bytes > this.#allowance.headerBytes)
      throw new ProtocolError(ErrorCode.calmDown, 'the headers are too long');
    if (!(frame.flags & Flag.endHeaders)) return;

    this.#unfinished = undefined;
    const headers = this.#decoder.decode(Buffer.concat(block.parts));
    const stream = this.#streams.get(streamId) ?? this.#accept(streamId, headers);
    stream?.receiveHeaders(headers, (flags & Flag.endStream) !== 0);
  }

  #accept(id: number, headers: Headers): Stream | undefined {
    if (id % 2 === 0) throw new ProtocolError(ErrorCode.protocol, 'a stream has an even number');
    if (!this.#carrier.isServer || id <= this.#lastStreamId) return undefined;
    const stream = this.#add(id);
    if (this.#streams.size > this.#allowance.streams) stream.reset(ErrorCode.refusedStream);
    else this.emit('stream', stream, headers);
    return stream;
  }

  #receiveSettings(payload: Buffer): void {
    const window = new Map(settingsIn(payload)).get(Setting.initialWindow) ?? this.#peerWindow;
    for (const stream of this.#streams.values()) stream.widen(window - this.#peerWindow);
    this.#peerWindow = window;
    this.#carrier.outbox.frame(Type.settings, Flag.ack, 0, Buffer.alloc(0));
    this.emit('settings');
  }

  #receivePing(payload: Buffer): void {
    if (payload.length !== 8) throw new ProtocolError(ErrorCode.frameSize, 'a ping has the wrong size');
    if (this.#ping) this.#answerPing();
    else setTimeout(() => this.#answerPing(), pingDelayMs).unref();
    this.#ping = Buffer.from(payload);
  }

  #answerPing(): void {
    if (this.#ping) this.#carrier.outbox.frame(Type.ping, Flag.ack, 0, this.#ping);
    this.#ping = undefined;
  }

  /** The calls that the server has taken may finish. */
  #receiveGoAway(lastTaken: number): void {
    this.#state = 'going away';
    for (const stream of this.#streams.values()) if (!this.#carrier.isServer && stream.id > lastTaken) stream.close();
    if (this.#streams.size === 0) this.close();
  }
}
