import { ErrorCode, ProtocolError } from './errors.ts';
import { Type, words } from './frames.ts';
import type { Outbox } from './outbox.ts';

/** How much the peer may send us, on one stream or on the whole connection. */
export class Inflow {
  readonly #outbox: Outbox;
  readonly #streamId: number;
  readonly #size: number;
  #left: number;
  #freed = 0;

  constructor(outbox: Outbox, streamId: number, size: number) {
    [this.#outbox, this.#streamId, this.#size, this.#left] = [outbox, streamId, size, size];
  }

  take(bytes: number): void {
    this.#left -= bytes;
    if (this.#left < 0) throw new ProtocolError(ErrorCode.flowControl, 'the peer sent more than its window');
  }

  /** The peer is told in quarters of the window: sooner costs writes, and later idles a long link. */
  free(bytes: number): void {
    this.#freed += bytes;
    if (this.#freed < this.#size / 4) return;
    this.#outbox.frame(Type.windowUpdate, 0, this.#streamId, words(this.#freed));
    this.#left += this.#freed;
    this.#freed = 0;
  }
}
