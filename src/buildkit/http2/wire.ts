import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ByteQueue, Receiver } from './byte-queue.ts';

/** What a connection runs over: a socket, or a call of another connection. */
export interface Wire {
  readonly writable: boolean;
  listen(onBytes: Receiver, onEnd: (cause?: Error) => void): void;
  /** Empties the queue. `done` runs when the wire is ready for more. */
  send(queue: ByteQueue, done: () => void): void;
  /** Sends these last bytes if it can, and closes. */
  close(last: ByteQueue): void;
}

/** For our last bytes to leave. A frozen peer would never close its half. */
const lingerMs = 1000;

/** A large write is gathered in a buffer that earlier ones have used, which is still mapped and often cached. */
const large = { from: 2 ** 12, bytes: 5 * 2 ** 16, maxSpares: 4 };
const spares: Buffer[] = [];

export class SocketWire implements Wire {
  readonly #socket: Duplex;

  constructor(socket: Duplex) {
    this.#socket = socket;
  }

  get writable(): boolean {
    return this.#socket.writable;
  }

  listen(onBytes: Receiver, onEnd: (cause?: Error) => void): void {
    const end = (): void => onEnd();
    this.#socket.on('data', (chunk: Buffer) => onBytes(chunk, 0, chunk.length));
    this.#socket.on('error', onEnd).once('end', end).once('close', end);
  }

  send(queue: ByteQueue, done: () => void): void {
    // Any other stream may keep what it was given after it has called back.
    const isReusable = this.#socket instanceof Socket && queue.length >= large.from && queue.length <= large.bytes;
    if (!isReusable) return void this.#socket.write(gather(queue), done);
    const buffer = spares.pop() ?? Buffer.allocUnsafeSlow(large.bytes);
    this.#socket.write(gather(queue, buffer), (error) => {
      if (!error && spares.length < large.maxSpares) spares.push(buffer);
      done();
    });
  }

  close(last: ByteQueue): void {
    if (this.#socket.writable) this.#socket.end(gather(last));
    if (this.#socket.destroyed) return;
    const timer = setTimeout(() => this.#socket.destroy(), lingerMs).unref();
    this.#socket.once('close', () => clearTimeout(timer));
  }
}

function gather(queue: ByteQueue, buffer: Buffer = Buffer.allocUnsafe(queue.length)): Buffer {
  let length = 0;
  const push: Receiver = (bytes, start, end) => {
    // Half of all pieces are the heads of frames, for which a call into Node.js costs more than a loop.
    if (end - start > 32) length += bytes.copy(buffer, length, start, end);
    else for (let index = start; index < end; index++) buffer[length++] = bytes[index] as number;
  };
  queue.moveTo({ push });
  return buffer.subarray(0, length);
}
