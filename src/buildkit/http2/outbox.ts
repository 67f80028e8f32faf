import { ByteQueue, pushSmall } from './byte-queue.ts';
import { ErrorCode, ProtocolError } from './errors.ts';
import { widened } from './frame-check.ts';
import { defaultWindow, Flag, headBytes, maxPayloadBytes, Type, writeHead, type Head } from './frames.ts';
import { encodeHeaders, type Headers } from './hpack.ts';
import type { Wire } from './wire.ts';

/** The most DATA in one write. A frame that is not DATA waits behind no more than this. */
const batchBytes = 2 ** 18;
/** A peer that keeps asking for answers, and reads none, is cut off. */
const maxUnreadFrames = 10_000;

export interface Sender {
  /** Puts at most one DATA frame into the outbox. True if it has more, and its own window allows that. */
  sendNext(): boolean;
}

/** All that one connection sends. What one turn of the event loop produces leaves in one write. */
export class Outbox {
  readonly #wire: Wire;
  /** In the order of their turns. */
  readonly #senders = new Set<Sender>();
  #window = defaultWindow;
  readonly #batch = new ByteQueue();
  #dataBytes = 0;
  #unreadFrames = 0;
  #busy = false;

  constructor(wire: Wire) {
    this.#wire = wire;
  }

  /** How large the next DATA frame may be. */
  get room(): number {
    return Math.min(this.#window, maxPayloadBytes);
  }

  widen(bytes: number): void {
    this.#window = widened(this.#window, bytes);
    this.#schedule();
  }

  enlist(sender: Sender): void {
    this.#senders.add(sender);
    this.#schedule();
  }

  withdraw(sender: Sender): void {
    this.#senders.delete(sender);
  }

  raw(bytes: Buffer): void {
    this.#batch.push(bytes);
    this.#schedule();
  }

  frame(type: number, flags: number, streamId: number, payload: Buffer): void {
    this.#unreadFrames += 1;
    this.#head({ type, flags, streamId, length: payload.length });
    this.raw(payload);
  }

  headers(streamId: number, headers: Headers, flags = 0): void {
    const block = encodeHeaders(headers);
    for (let start = 0; start < block.length; start += maxPayloadBytes) {
      const end = start + maxPayloadBytes;
      const last = end >= block.length ? Flag.endHeaders : 0;
      const part = block.subarray(start, end);
      if (start === 0) this.frame(Type.headers, flags | last, streamId, part);
      else this.frame(Type.continuation, last, streamId, part);
    }
  }

  /** Takes `length` bytes out of the queue. */
  data(streamId: number, queue: ByteQueue, length: number, flags: number): void {
    this.#window -= length;
    this.#dataBytes += length;
    this.#head({ type: Type.data, flags, streamId, length });
    queue.moveTo(this.#batch, length);
  }

  checkBacklog(): void {
    if (this.#unreadFrames > maxUnreadFrames) throw new ProtocolError(ErrorCode.calmDown, 'the peer reads nothing');
  }

  /** Sends what it has, and nothing after that. */
  end(): void {
    this.#senders.clear();
    this.#wire.close(this.#batch);
  }

  #head(head: Head): void {
    pushSmall(this.#batch, (bytes, start) => writeHead(bytes, start, head), headBytes);
  }

  #schedule(): void {
    if (this.#busy) return;
    this.#busy = true;
    setImmediate(this.#flush);
  }

  readonly #flush = (): void => {
    this.#takeTurns();
    this.#dataBytes = this.#unreadFrames = 0;
    this.#busy = this.#batch.length > 0 && this.#wire.writable;
    if (this.#busy) this.#wire.send(this.#batch, this.#flush);
    else this.#batch.clear();
  };

  #takeTurns(): void {
    const waiting: Sender[] = [];
    // A Set's iterator also visits what is added meanwhile, so this goes round and round.
    for (const sender of this.#senders) {
      if (this.#dataBytes >= batchBytes) break;
      this.#senders.delete(sender);
      if (!sender.sendNext()) continue;
      if (this.#window > 0) this.#senders.add(sender);
      else waiting.push(sender);
    }
    for (const sender of waiting) this.#senders.add(sender);
  }
}
