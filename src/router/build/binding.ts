import { cancelled } from '../../buildkit/grpc.ts';
import type { Call } from '../calls/call.ts';
import type { Dispatcher, Seat } from '../placement/dispatcher.ts';
import type { Wait } from '../placement/place.ts';

/** After its last Solve a client may still fetch provenance, send traces, or start a bake's next target. */
export const lingerMs = 5000;

/** Ties a connection to one builder for as long as it has calls there. */
export class Binding {
  readonly seat: Promise<Seat>;
  seated: Seat | undefined;
  wait: Wait | undefined;

  readonly #closing = new AbortController();
  #calls = 0;
  #linger: NodeJS.Timeout | undefined;

  constructor(dispatcher: Dispatcher, request: { key: string; errand: boolean }) {
    const { signal } = this.#closing;
    this.seat = dispatcher.seat({ ...request, signal, onWait: (wait) => (this.wait = wait) });
    this.seat.then(
      (seat) => {
        [this.seated, this.wait] = [seat, undefined];
        if (signal.aborted) seat.release();
      },
      () => this.close(),
    );
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Keeps the seat, or the place in the queue, until the call is over. */
  keepFor(call: Call): void {
    this.#calls += 1;
    clearTimeout(this.#linger);
    call.onOver(() => {
      this.#calls -= 1;
      if (this.#calls > 0 || this.closed) return;
      if (this.seated?.link.alive) this.#linger = setTimeout(() => this.close(), lingerMs);
      else this.close();
    });
  }

  close(): void {
    if (this.closed) return;
    clearTimeout(this.#linger);
    this.#closing.abort(cancelled);
    if (this.seated && !this.seated.link.alive) this.seated.daemon.suspect(this.seated.link.loss);
    this.seated?.release();
  }
}
