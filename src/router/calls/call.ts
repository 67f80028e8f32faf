import { once } from 'node:events';
import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Writable } from 'node:stream';
import { frame, MessageReader } from '../../buildkit/framing.ts';
import { Code, GrpcError, headersFrom, responseHeaders, trailersOf } from '../../buildkit/grpc.ts';
import { limits } from '../limits.ts';
import type { Budget } from './budget.ts';

/** One gRPC call from a client. What the client sends is held, within a budget, until the call is forwarded. */
export class Call {
  readonly method: string;
  readonly headers: OutgoingHttpHeaders;
  /** The status that the client was sent. */
  trailers: OutgoingHttpHeaders | undefined;
  /** Aborts when the call is over, whichever side ended it. */
  readonly over: AbortSignal;

  readonly #stream: ServerHttp2Stream;
  readonly #budget: Budget;
  readonly #ending = new AbortController();
  readonly #held = new MessageReader();
  #heldBytes = 0;
  #request: Buffer | undefined;
  #reading: Promise<Buffer> | undefined;

  constructor(stream: ServerHttp2Stream, rawHeaders: string[], budget: Budget) {
    this.headers = headersFrom(rawHeaders);
    this.method = this.header(':path');
    this.over = this.#ending.signal;
    this.#stream = stream;
    this.#budget = budget;
    // A client that is done just hangs up, which Node reports as an error.
    stream.on('error', () => undefined);
    stream.on('data', this.#hold).once('close', () => this.#end());
  }

  header(name: string): string {
    return String(this.headers[name] ?? '');
  }

  get answered(): boolean {
    return this.#stream.headersSent;
  }

  /** Runs now if the call is over already. */
  onOver(listener: () => void): void {
    if (this.over.aborted) listener();
    else this.over.addEventListener('abort', listener);
  }

  /** The client has sent all that it will. Returns a way to stop listening. */
  onHalfClose(listener: () => void): () => void {
    if (this.#stream.readableEnded) listener();
    this.#stream.once('end', listener);
    return () => this.#stream.off('end', listener);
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
        } else if (this.#stream.readableEnded) fail(Code.invalidArgument, 'the request was cut short');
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

  /** Sends on what was held and all that follows. `rewritten` takes the place of the request that was read. */
  forward(upstream: Writable, rewritten?: Uint8Array[]): void {
    const parts = rewritten ?? (this.#request && [this.#request]);
    if (parts) return void upstream.end(frame(...parts), () => this.#release());
    const held = this.#held.rest();
    this.#release();
    if (held.length > 0) upstream.write(held);
    this.#stream.pipe(upstream);
  }

  /** Does nothing once the client has had headers. */
  answer(headers: OutgoingHttpHeaders = responseHeaders): void {
    if (this.#open && !this.answered) this.#stream.respond(headers, { waitForTrailers: true });
  }

  /** False when the client is behind: wait for `drained`. */
  write(bytes: Uint8Array): boolean {
    this.answer();
    return this.#open ? this.#stream.write(bytes) : true;
  }

  send(...parts: Uint8Array[]): boolean {
    return this.write(frame(...parts));
  }

  /** For a sender that stops while `write` says so, and is itself ended with the call. */
  onDrain(listener: () => void): void {
    this.#stream.on('drain', listener);
  }

  async drained(): Promise<void> {
    if (!this.#stream.writableNeedDrain) return;
    await once(this.#stream, 'drain', { signal: this.over }).catch(() => undefined);
  }

  reply(...parts: Uint8Array[]): void {
    this.send(...parts);
    this.finish();
  }

  fail(error: GrpcError): void {
    this.finish(trailersOf(error));
  }

  finish(trailers: OutgoingHttpHeaders = trailersOf()): void {
    if (!this.#open) return;
    this.trailers = trailers;
    const stream = this.#stream;
    if (this.answered) stream.once('wantTrailers', () => stream.destroyed || stream.sendTrailers(trailers)).end();
    else stream.respond({ ...responseHeaders, ...trailers }, { endStream: true });
    this.#end();
  }

  get #open(): boolean {
    return !this.over.aborted && !this.#stream.closed && !this.#stream.destroyed;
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

  #release(): void {
    this.#stream.off('data', this.#hold);
    this.#budget.giveBack(this.#heldBytes);
    this.#heldBytes = 0;
    this.#held.clear();
    this.#request = undefined;
    this.#reading = undefined;
  }

  #end(): void {
    this.#release();
    // A stream that nobody reads never closes.
    this.#stream.unpipe().resume();
    this.#ending.abort(callOver);
  }
}

const callOver = new GrpcError(Code.canceled, 'the client cancelled the build');
