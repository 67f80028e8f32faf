import { setMaxListeners } from 'node:events';
import { frame, MessageReader } from '../../buildkit/framing.ts';
import { cancelled, Code, GrpcError, Header, responseHeaders, trailersOf } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Stream } from '../../buildkit/http2/stream.ts';
import { limits } from '../../api/router-limits.ts';
import { onAbort } from '../../util/abort.ts';
import type { Budget } from './budget.ts';

/** One gRPC call from a client. What the client sends is held, within a budget, until the call is forwarded. */
export class Call {
  readonly method: string;
  readonly headers: Headers;
  answered = false;
  /** The status that the client was sent. */
  trailers: Headers | undefined;
  /** Aborts when the call is over, whichever side ended it. */
  readonly over: AbortSignal;

  readonly #stream: Stream;
  readonly #budget: Budget;
  readonly #ending = new AbortController();
  readonly #held = new MessageReader();
  #heldBytes = 0;
  #request: Buffer | undefined;
  #reading: Promise<Buffer> | undefined;

  constructor(stream: Stream, headers: Headers, budget: Budget) {
    this.headers = headers;
    this.method = this.header(':path');
    this.over = this.#ending.signal;
    // A build's calls to its builder all end with it.
    setMaxListeners(0, this.over);
    this.#stream = stream;
    this.#budget = budget;
    stream.on('data', this.#hold).once('close', () => this.#end());
  }

  header(name: string): string {
    return String(this.headers[name] ?? '');
  }

  /** Runs now if the call is over already. */
  onOver(listener: () => void): void {
    onAbort(this.over, listener);
  }

  /** The client has sent all that it will. */
  onHalfClose(listener: () => void): void {
    if (this.#stream.peerEnded) listener();
    else this.#stream.once('end', listener);
  }

  /** The one message of a call that has only one. */
  request(): Promise<Buffer> {
    return (this.#reading ??= new Promise((resolve, reject) => {
      const fail = (code: number, why: string): void => this.fail(new GrpcError(code, why));
      const timer = setTimeout(fail, limits.requestMs, Code.deadlineExceeded, 'the request took over 2 minutes');
      const tryToRead = (): void => {
        try {
          this.#request = this.#held.next();
        } catch (error) {
          return this.fail(error as GrpcError);
        }
        if (this.#request) {
          stop();
          resolve(this.#request);
        } else if (this.#stream.peerEnded) fail(Code.invalidArgument, 'the request was cut short');
      };
      const stop = (): void => {
        clearTimeout(timer);
        this.#stream.off('data', tryToRead).off('end', tryToRead);
      };
      this.#stream.on('data', tryToRead).on('end', tryToRead);
      this.onOver(() => {
        stop();
        reject(this.over.reason as Error);
      });
      tryToRead();
    }));
  }

  /** Sends on what was held and all that follows. */
  forward(upstream: Stream): void {
    const request = this.#request;
    if (!upstream.write(request ? frame(request) : this.#held.rest())) this.#stream.pause();
    // What the builder has yet to take still counts as held.
    void upstream.drained().then(() => this.release());
    this.#stream.off('data', this.#hold);
    this.#held.clear();
    if (request) return upstream.end();
    this.#stream.on('data', (chunk) => upstream.write(chunk) || this.#stream.pause());
    upstream.on('drain', () => this.#stream.resume());
    this.onHalfClose(() => upstream.end());
  }

  /** For a call that carries a connection. Gives its stream, and what has come on that so far. */
  takeOver(): [stream: Stream, held: Buffer] {
    const held = this.#held.rest();
    this.release();
    this.answer();
    return [this.#stream, held];
  }

  /** The daemon sends its clock with each stream of progress or history. */
  answerWithClock(): void {
    if (!this.answered) this.answer({ ...responseHeaders, [Header.currentTime]: new Date().toISOString() });
  }

  /** Does nothing once the client has had headers. */
  answer(headers: Headers = responseHeaders): void {
    if (!this.answered) this.#stream.sendHeaders(headers);
    this.answered = true;
  }

  /** False when the client is behind: wait for `drained`. */
  write(bytes: Uint8Array): boolean {
    this.answer();
    return this.#stream.write(bytes);
  }

  send(...parts: Uint8Array[]): boolean {
    return this.write(frame(...parts));
  }

  /** For a sender that stops while `write` says so, and is itself ended with the call. */
  onDrain(listener: () => void): void {
    this.#stream.on('drain', listener);
  }

  drained(): Promise<void> {
    return this.#stream.drained();
  }

  reply(...parts: Uint8Array[]): void {
    this.send(...parts);
    this.finish();
  }

  fail(error: GrpcError): void {
    this.finish(trailersOf(error));
  }

  finish(trailers: Headers = trailersOf()): void {
    if (this.over.aborted) return;
    this.trailers = trailers;
    this.#stream.end(this.answered ? trailers : { ...trailers, ...responseHeaders });
    this.#end();
  }

  readonly #hold = (chunk: Buffer): void => {
    try {
      this.#budget.take(chunk.length);
    } catch (error) {
      return this.fail(error as GrpcError);
    }
    this.#heldBytes += chunk.length;
    this.#held.push(chunk);
  };

  /** The request no longer waits for a builder. */
  release(): void {
    this.#stream.off('data', this.#hold);
    this.#budget.giveBack(this.#heldBytes);
    this.#heldBytes = 0;
    this.#held.clear();
    this.#request = undefined;
    this.#reading = undefined;
  }

  #end(): void {
    this.release();
    this.#ending.abort(cancelled);
  }
}
