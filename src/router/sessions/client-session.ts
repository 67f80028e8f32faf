import { limits } from '../../api/router-limits.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import { Session } from '../../buildkit/http2/session.ts';
import type { Stream } from '../../buildkit/http2/stream.ts';
import { Tunnel } from '../../buildkit/tunnel.ts';
import type { Call } from '../calls/call.ts';

/**
 * A client hangs up if it is not spoken to in 10 s. Yet one that is spoken to just as it closes logs an error, and
 * buildx opens a session for a moment in which no builder needs it.
 */
const greetAfterMs = 2000;

/** Gets nothing if the session has ended. */
type Opener = (open: ((headers: Headers) => Stream) | undefined) => void;

/** A client's files, secrets and logins. The router is the one HTTP/2 client of these, in place of a daemon. */
export class ClientSession {
  readonly call: Call;
  /** Who the client is. */
  readonly owner: string;

  readonly #greeting = setTimeout(() => this.connect(), greetAfterMs);
  /** Several builders together may make more calls than the client takes at once. Each has a limit of its own. */
  readonly #waiting: Opener[] = [];
  #connection: Session | undefined;
  #openCalls = 0;

  constructor(call: Call, owner: string) {
    [this.call, this.owner] = [call, owner];
    // A client that closes its session waits for the other side to do the same.
    call.onHalfClose(() => call.finish());
    call.onOver(() => {
      clearTimeout(this.#greeting);
      this.#connection?.close();
      this.#admit();
    });
  }

  connect(): void {
    if (this.#connection || this.call.over.aborted) return;
    clearTimeout(this.#greeting);
    const [stream, held] = this.call.takeOver();
    this.#connection = new Session(new Tunnel(stream), { ...limits.inSession, streams: 0 })
      .on('settings', () => this.#admit())
      .once('close', (cause) => {
        if (cause) this.call.fail(new GrpcError(Code.invalidArgument, `the session broke: ${cause.message}`));
        else this.call.finish();
      });
    stream.receiver?.(held, 0, held.length);
  }

  /** Runs `opener` as soon as the client takes one more call. */
  whenFree(opener: Opener): void {
    this.#waiting.push(opener);
    this.#admit();
  }

  #admit(): void {
    const connection = this.call.over.aborted ? undefined : this.#connection;
    while (this.#waiting.length > 0 && !(connection?.usable && this.#openCalls >= connection.peerStreamLimit)) {
      this.#waiting.shift()?.(connection?.usable ? (headers) => this.#open(connection, headers) : undefined);
    }
  }

  #open(connection: Session, headers: Headers): Stream {
    this.#openCalls += 1;
    return connection.open(headers).once('close', () => {
      this.#openCalls -= 1;
      this.#admit();
    });
  }
}
