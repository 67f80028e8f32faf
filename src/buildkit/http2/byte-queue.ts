/** Bytes on their way are named by their place in a buffer. A view for each piece would cost more than copying it. */
export type Receiver = (bytes: Buffer, start: number, end: number) => void;

/** A queue of such pieces. None is copied until it leaves for a socket, so none may change meanwhile. */
export class ByteQueue {
  length = 0;

  readonly #buffers: (Buffer | undefined)[] = [];
  /** A start and an end for each buffer. */
  readonly #bounds: number[] = [];
  #first = 0;
  #count = 0;

  push(bytes: Buffer, start = 0, end = bytes.length): void {
    if (start === end) return;
    const index = this.#count++;
    this.#buffers[index] = bytes;
    this.#bounds[2 * index] = start;
    this.#bounds[2 * index + 1] = end;
    this.length += end - start;
  }

  /** Takes the first `length` bytes out, and gives them to `target` piece by piece. */
  moveTo(target: { push: Receiver }, length = this.length): void {
    this.length -= length;
    for (let left = length; left > 0;) {
      const index = this.#first;
      const start = this.#bounds[2 * index] as number;
      const end = this.#bounds[2 * index + 1] as number;
      const taken = Math.min(end - start, left);
      target.push(this.#buffers[index] as Buffer, start, start + taken);
      left -= taken;
      this.#bounds[2 * index] = start + taken;
      if (start + taken === end) this.#buffers[this.#first++] = undefined;
    }
    if (2 * this.#first >= this.#count) this.#compact();
  }

  clear(): void {
    this.#buffers.length = this.#bounds.length = this.length = this.#first = this.#count = 0;
  }

  #compact(): void {
    const first = this.#first;
    const left = this.#count - first;
    for (let index = 0; index < left; index++) {
      this.#buffers[index] = this.#buffers[first + index];
      this.#buffers[first + index] = undefined;
      this.#bounds[2 * index] = this.#bounds[2 * (first + index)] as number;
      this.#bounds[2 * index + 1] = this.#bounds[2 * (first + index) + 1] as number;
    }
    this.#first = 0;
    this.#count = left;
  }
}

const scratchBytes = 2 ** 13;
let scratch = Buffer.alloc(0);
let scratchUsed = 0;

/** Adds a few bytes of our own, such as a frame's head, with no buffer of their own. `write` gives where it has ended. */
export function pushSmall(
  queue: { push: Receiver },
  write: (bytes: Buffer, start: number) => number,
  maxLength: number,
): void {
  if (scratchUsed + maxLength > scratch.length) {
    scratch = Buffer.allocUnsafeSlow(scratchBytes);
    scratchUsed = 0;
  }
  const start = scratchUsed;
  scratchUsed = write(scratch, start);
  queue.push(scratch, start, scratchUsed);
}
