/** The connection inside a `Control/Session` call. Each of the call's messages has one field: the next bytes. */
import { maxMessageBytes } from './framing.ts';
import { pushSmall, type ByteQueue, type Receiver } from './http2/byte-queue.ts';
import { ErrorCode, ProtocolError } from './http2/errors.ts';
import type { Stream } from './http2/stream.ts';
import type { Wire } from './http2/wire.ts';

const prefixBytes = 5;
const maxHeadBytes = prefixBytes + 6;
/** Field 1, with a length. */
const dataTag = 0x0a;

const malformed = (): ProtocolError => new ProtocolError(ErrorCode.protocol, "a session's message is malformed");

/** Writes what makes a gRPC message of the `length` bytes that follow it, and gives where that ends. */
export function writeMessageHead(bytes: Buffer, start: number, length: number): number {
  let end = start + prefixBytes;
  bytes[end++] = dataTag;
  let rest = length;
  for (; rest >= 128; rest >>>= 7) bytes[end++] = 128 | (rest & 127);
  bytes[end++] = rest;
  bytes[start] = 0;
  bytes.writeUInt32BE(end - start - prefixBytes + length, start + 1);
  return end;
}

/** Hands on the bytes inside the messages as they come, without gathering or copying them. */
export class Unwrapper {
  readonly #onBytes: Receiver;
  /** How much of the message's head has been read. */
  #position = 0;
  #messageLeft = 0;
  #declared = 0;
  #dataLeft = 0;

  constructor(onBytes: Receiver) {
    this.#onBytes = onBytes;
  }

  read(chunk: Buffer, start = 0, end = chunk.length): void {
    for (let offset = start; offset < end;) {
      if (this.#dataLeft === 0) {
        this.#readHead(chunk[offset++] as number);
        continue;
      }
      const length = Math.min(this.#dataLeft, end - offset);
      this.#dataLeft -= length;
      this.#onBytes(chunk, offset, offset + length);
      offset += length;
    }
  }

  /** A flag for compression, the message's length in four bytes, the field's tag, and the field's length as a varint. */
  #readHead(byte: number): void {
    const position = this.#position++;
    if (position === 0) {
      if (byte !== 0) throw malformed();
      this.#messageLeft = this.#declared = 0;
    } else if (position < prefixBytes) {
      this.#messageLeft = 256 * this.#messageLeft + byte;
      if (this.#messageLeft > maxMessageBytes) throw malformed();
      if (position === prefixBytes - 1 && this.#messageLeft === 0) this.#position = 0;
    } else if (position === prefixBytes) {
      if (byte !== dataTag || --this.#messageLeft === 0) throw malformed();
    } else {
      this.#readLength(byte, 7 * (position - prefixBytes - 1));
    }
  }

  #readLength(byte: number, shift: number): void {
    this.#declared += (byte & 127) << shift;
    this.#messageLeft -= 1;
    if (byte > 127 ? shift === 21 || this.#messageLeft === 0 : this.#declared !== this.#messageLeft) throw malformed();
    if (byte > 127) return;
    this.#dataLeft = this.#declared;
    this.#position = 0;
  }
}

/** It ends with its call. To end the call is up to whoever made the tunnel. */
export class Tunnel implements Wire {
  writable = true;

  readonly #call: Stream;

  constructor(call: Stream) {
    this.#call = call;
  }

  /** The call is never paused: the windows of the inner connection limit what arrives. */
  listen(onBytes: Receiver, onEnd: (cause?: Error) => void): void {
    const unwrapper = new Unwrapper(onBytes);
    this.#call.once('close', onEnd).receiver = (bytes, start, end) => {
      try {
        unwrapper.read(bytes, start, end);
      } catch (error) {
        onEnd(error as Error);
      }
    };
  }

  send(queue: ByteQueue, done: () => void): void {
    pushSmall(this.#call, (bytes, start) => writeMessageHead(bytes, start, queue.length), maxHeadBytes);
    queue.moveTo(this.#call);
    if (this.#call.congested) this.#call.once('drain', done);
    else done();
  }

  /** With no last words: the end of the call says it all, and a client that is closing logs what it still gets. */
  close(): void {
    this.writable = false;
    this.#call.receiver = undefined;
  }
}
