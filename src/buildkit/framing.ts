import { Code, GrpcError } from './grpc.ts';

/** A flag for compression, then the length. */
const prefixBytes = 5;

/** The most that buildkitd and its clients send or accept in one message. */
export const maxMessageBytes = 16 * 2 ** 20;

export const sizeOf = (parts: Uint8Array[]): number => parts.reduce((sum, { length }) => sum + length, 0);

/** What goes before a message's parts. Protobuf merges parts that are simply put one after another. */
export function prefixOf(parts: Uint8Array[]): Buffer {
  const prefix = Buffer.alloc(prefixBytes);
  prefix.writeUInt32BE(sizeOf(parts), 1);
  return prefix;
}

/** One gRPC message, in one piece. */
export const frame = (...parts: Uint8Array[]): Buffer => Buffer.concat([prefixOf(parts), ...parts]);

/** Cuts a stream of bytes into gRPC messages, copying each at most once. */
export class MessageReader {
  #chunks: Buffer[] = [];
  #size = 0;
  #wanted: number | undefined;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
  }

  /** The next whole message. Throws as soon as its prefix shows that it is not to be read. */
  next(): Buffer | undefined {
    if (this.#size < prefixBytes) return undefined;
    this.#wanted ??= prefixBytes + lengthOf(this.#joined());
    if (this.#size < this.#wanted) return undefined;

    const bytes = this.#joined();
    const message = bytes.subarray(prefixBytes, this.#wanted);
    this.#size -= this.#wanted;
    this.#chunks = this.#size > 0 ? [bytes.subarray(this.#wanted)] : [];
    this.#wanted = undefined;
    return message;
  }

  *read(chunk: Buffer): Generator<Buffer> {
    this.push(chunk);
    for (let message = this.next(); message; message = this.next()) yield message;
  }

  /** Hands over the bytes that have not been returned as messages. */
  rest(): Buffer {
    const bytes = this.#joined();
    this.clear();
    return bytes;
  }

  clear(): void {
    [this.#chunks, this.#size, this.#wanted] = [[], 0, undefined];
  }

  #joined(): Buffer {
    const [only] = this.#chunks;
    if (only && this.#chunks.length === 1) return only;
    const joined = Buffer.concat(this.#chunks);
    this.#chunks = [joined];
    return joined;
  }
}

function lengthOf(prefix: Buffer): number {
  if (prefix[0] !== 0) {
    throw new GrpcError(Code.invalidArgument, 'the pool reads no compressed gRPC messages. Turn compression off.');
  }
  const length = prefix.readUInt32BE(1);
  if (length > maxMessageBytes) {
    throw new GrpcError(
      Code.resourceExhausted,
      `a message of ${length} bytes is over BuildKit's limit of 16 MiB. Send large inputs in the build context.`,
    );
  }
  return length;
}
