import { EventEmitter } from 'node:events';
import { ByteQueue, type Receiver } from './byte-queue.ts';
import { ErrorCode } from './errors.ts';
import { widened } from './frame-check.ts';
import { Flag, Type, words } from './frames.ts';
import type { Headers } from './hpack.ts';
import { Inflow, type WindowSize } from './inflow.ts';
import type { Outbox, Sender } from './outbox.ts';

/** A writer is asked to stop once this much waits to be sent. */
const highWaterBytes = 2 ** 17;

/** What a stream needs of its connection. */
export interface Carrier {
  isServer: boolean;
  outbox: Outbox;
  inflow: Inflow;
  forget: (stream: Stream) => void;
}

interface Events {
  /** `last`: these are trailers, or all of the reply. */
  headers: [headers: Headers, last: boolean];
  data: [chunk: Buffer];
  /** The peer has sent all that it will. */
  end: [];
  drain: [];
  /** Always comes, once, and last. */
  close: [];
}

/** One call's two directions. As in gRPC, both are over when the server has ended its own. */
export class Stream extends EventEmitter<Events> implements Sender {
  readonly id: number;
  closed = false;
  peerEnded = false;
  /** Why the peer reset it, if it did. */
  resetCode: number | undefined;
  /** Gets what the `data` event has, at less cost. */
  receiver: Receiver | undefined;

  readonly #carrier: Carrier;
  readonly #inflow: Inflow;
  #paused = false;
  #withheld = 0;
  #window: number;
  readonly #queue = new ByteQueue();
  #congested = false;
  #ending: { trailers: Headers | undefined } | undefined;
  #sentEnd = false;

  constructor(id: number, carrier: Carrier, windows: { receive: WindowSize; send: number }) {
    super();
    [this.id, this.#carrier, this.#window] = [id, carrier, windows.send];
    this.#inflow = new Inflow(carrier.outbox, id, windows.receive);
  }

  sendHeaders(headers: Headers): void {
    if (this.#writable) this.#carrier.outbox.headers(this.id, headers);
  }

  /** The bytes are not copied, so they must not change afterwards. False: wait for `drain`. */
  write(bytes: Uint8Array): boolean {
    return this.push(Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  }

  /** The same, for a part of a buffer. */
  push(bytes: Buffer, start = 0, end = bytes.length): boolean {
    if (!this.#writable || start === end) return !this.#congested;
    // With bytes in its queue it has been enlisted, or waits for its window.
    if (this.#queue.length === 0) this.#carrier.outbox.enlist(this);
    this.#queue.push(bytes, start, end);
    this.#congested ||= this.#queue.length >= highWaterBytes;
    return !this.#congested;
  }

  get congested(): boolean {
    return this.#congested;
  }

  /** Resolves when more may be written, or nothing more can be. */
  drained(): Promise<void> {
    return new Promise((resolve) => {
      if (!this.#congested) return resolve();
      const done = (): void => {
        this.off('drain', done).off('close', done);
        resolve();
      };
      this.on('drain', done).on('close', done);
    });
  }

  /** After all that was written. */
  end(trailers?: Headers): void {
    if (!this.#writable) return;
    this.#ending = { trailers };
    this.#carrier.outbox.enlist(this);
  }

  reset(code: number = ErrorCode.cancel): void {
    if (this.closed) return;
    this.#carrier.outbox.frame(Type.reset, 0, this.id, words(code));
    this.close();
  }

  /** Lets the peer run out of window. What is left of it still arrives, so nothing is kept here. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#free();
  }

  // The rest is for the session and its outbox.

  receiveHeaders(headers: Headers, last: boolean): void {
    this.emit('headers', headers, last);
    if (last) this.#receiveEnd();
  }

  /** `cost` counts padding too. */
  receiveData(bytes: Buffer, start: number, end: number, cost: number, last: boolean): void {
    this.#withheld += cost;
    this.#inflow.take(cost);
    if (end > start) {
      if (this.listenerCount('data') > 0) this.emit('data', bytes.subarray(start, end));
      this.receiver?.(bytes, start, end);
    }
    if (!this.#paused) this.#free();
    if (last) this.#receiveEnd();
  }

  widen(bytes: number): void {
    this.#window = widened(this.#window, bytes);
    if (this.#queue.length > 0) this.#carrier.outbox.enlist(this);
  }

  sendNext(): boolean {
    if (this.closed) return false;
    const { outbox } = this.#carrier;
    const length = Math.min(this.#queue.length, this.#window, outbox.room);
    if (length > 0) {
      this.#window -= length;
      outbox.data(this.id, this.#queue, length, 0);
    }
    if (this.#queue.length > 0) return this.#window > 0;
    if (this.#ending) this.#sendEnd(this.#ending.trailers);
    else if (this.#congested) {
      this.#congested = false;
      this.emit('drain');
    }
    return false;
  }

  close(): void {
    if (this.closed) return;
    [this.closed, this.#congested] = [true, false];
    this.#queue.clear();
    this.#free();
    this.#carrier.outbox.withdraw(this);
    this.emit('close');
    this.#carrier.forget(this);
  }

  get #writable(): boolean {
    return !this.closed && !this.#ending;
  }

  #sendEnd(trailers: Headers | undefined): void {
    const { outbox, isServer } = this.#carrier;
    if (trailers) outbox.headers(this.id, trailers, Flag.endStream);
    else outbox.data(this.id, this.#queue, 0, Flag.endStream);
    this.#sentEnd = true;
    if (isServer) this.#finish();
  }

  #receiveEnd(): void {
    if (this.closed || this.peerEnded) return;
    this.peerEnded = true;
    this.emit('end');
    if (!this.#carrier.isServer) this.#finish();
  }

  #finish(): void {
    if (this.peerEnded && this.#sentEnd) this.close();
    else this.reset(ErrorCode.none);
  }

  #free(): void {
    this.#carrier.inflow.free(this.#withheld);
    if (!this.closed) this.#inflow.free(this.#withheld);
    this.#withheld = 0;
  }
}
