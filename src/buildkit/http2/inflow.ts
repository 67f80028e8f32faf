import { ErrorCode, ProtocolError } from './errors.ts';
import { Type, words } from './frames.ts';
import type { Outbox } from './outbox.ts';

/** The peer is told when half the window is free, or this much: sooner costs writes, and later idles a long link. */
const maxUntoldBytes = 2 * 2 ** 20;
/** A window grows while half of it is passed on within this time, so a slow reader never has much ahead of it. */
const briskMs = 100;

export interface WindowSize {
  initial: number;
  /** It may double up to this, and halves again when the flow slows. */
  max?: number;
}

/** How much the peer may send us, on one stream or on the whole connection. */
export class Inflow {
  readonly #outbox: Pick<Outbox, 'frame'>;
  readonly #streamId: number;
  readonly #bounds: WindowSize;
  #size: number;
  #left: number;
  #freed = 0;
  #toldAt = -Infinity;

  constructor(outbox: Pick<Outbox, 'frame'>, streamId: number, size: WindowSize) {
    [this.#outbox, this.#streamId, this.#bounds] = [outbox, streamId, size];
    this.#size = this.#left = size.initial;
  }

  take(bytes: number): void {
    this.#left -= bytes;
    if (this.#left < 0) throw new ProtocolError(ErrorCode.flowControl, 'the peer sent more than its window');
  }

  free(bytes: number): void {
    this.#freed += bytes;
    if (this.#freed < Math.min(this.#size / 2, maxUntoldBytes)) return;
    const now = performance.now();
    const { initial, max = initial } = this.#bounds;
    const size = now - this.#toldAt < briskMs ? Math.min(2 * this.#size, max) : Math.max(this.#size / 2, initial);
    // Credit cannot be taken back, so a window shrinks by giving less.
    const owed = this.#freed + size - this.#size;
    [this.#size, this.#freed, this.#toldAt] = [size, Math.min(owed, 0), now];
    if (owed <= 0) return;
    this.#outbox.frame(Type.windowUpdate, 0, this.#streamId, words(owed));
    this.#left += owed;
  }
}
