/** The connection inside a `Control/Session` call. Each of the call's messages has one field: the next bytes. */
import { Duplex } from 'node:stream';
import { maxMessageBytes, sizeOf } from './framing.ts';
import { ErrorCode, ProtocolError } from './http2/errors.ts';
import type { Stream } from './http2/stream.ts';

const prefixBytes = 5;
/** Field 1, with a length. */
const dataTag = 0x0a;

const malformed = (): ProtocolError => new ProtocolError(ErrorCode.protocol, "a session's message is malformed");

/** What makes a gRPC message of the bytes that follow it. */
export function headFor(length: number): Buffer {
  const head = Buffer.allocUnsafe(prefixBytes + 6);
  let end = prefixBytes;
  head[end++] = dataTag;
  let rest = length;
  for (; rest >= 128; rest >>>= 7) head[end++] = 128 | (rest & 127);
  head[end++] = rest;
  head[0] = 0;
  head.writeUInt32BE(end - prefixBytes + length, 1);
  return head.subarray(0, end);
}

/** Hands on the bytes inside the messages as they come, without gathering or copying them. */
export class Unwrapper {
  readonly #onBytes: (bytes: Buffer) => void;
  /** How much of the message's head has been read. */
  #position = 0;
  #messageLeft = 0;
  #declared = 0;
  #dataLeft = 0;

  constructor(onBytes: (bytes: Buffer) => void) {
    this.#onBytes = onBytes;
  }

  read(chunk: Buffer): void {
    for (let offset = 0; offset < chunk.length;) {
      if (this.#dataLeft === 0) {
        this.#readHead(chunk[offset++] as number);
        continue;
      }
      const length = Math.min(this.#dataLeft, chunk.length - offset);
      this.#dataLeft -= length;
      this.#onBytes(length === chunk.length ? chunk : chunk.subarray(offset, offset + length));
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
    if (byte <= 127) [this.#dataLeft, this.#position] = [this.#declared, 0];
  }
}

/** It ends with its call. To end the call is up to whoever made the tunnel. */
export class Tunnel extends Duplex {
  readonly #call: Stream;
  readonly #unwrapper = new Unwrapper((bytes) => this.push(bytes));

  constructor(call: Stream) {
    super();
    this.#call = call.on('data', this.receive).once('close', () => this.destroy());
  }

  readonly receive = (chunk: Buffer): void => {
    try {
      if (!this.destroyed) this.#unwrapper.read(chunk);
    } catch (error) {
      this.destroy(error as Error);
    }
  };

  /** The windows of the inner connection limit what arrives. */
  override _read(): void {}

  override _writev(writes: { chunk: Buffer }[], done: () => void): void {
    const pieces = writes.map(({ chunk }) => chunk);
    let keepingUp = this.#call.write(headFor(sizeOf(pieces)));
    for (const piece of pieces) keepingUp = this.#call.write(piece);
    if (keepingUp) done();
    else this.#call.once('drain', done);
  }
}
