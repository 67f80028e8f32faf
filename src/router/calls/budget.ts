import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { limits } from '../../api/router-limits.ts';

const { allowance, connection, router } = limits.heldBytes;

/** The request bytes that one connection holds, beside the total for the router. */
export class Budget {
  readonly #total: { bytes: number };
  #bytes = 0;

  constructor(total: { bytes: number }) {
    this.#total = total;
  }

  take(bytes: number): void {
    const more = this.#countedAfter(bytes);
    if (this.#bytes + bytes > connection) throw tooMuch('this connection has 48 MiB');
    if (this.#total.bytes + more > router) throw tooMuch('the router has 128 MiB');
    this.#bytes += bytes;
    this.#total.bytes += more;
  }

  giveBack(bytes: number): void {
    this.#total.bytes += this.#countedAfter(-bytes);
    this.#bytes -= bytes;
  }

  /** The allowance is not counted, so that an ordinary build gets through whatever others hold. */
  #countedAfter(change: number): number {
    return Math.max(0, this.#bytes + change - allowance) - Math.max(0, this.#bytes - allowance);
  }
}

const tooMuch = (who: string): GrpcError =>
  new GrpcError(Code.resourceExhausted, `${who} of requests waiting for a builder, which is the limit. Try again.`);
