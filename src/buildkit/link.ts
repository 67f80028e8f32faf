import { on } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { deferred } from '../util/deferred.ts';
import { frame, MessageReader, prefixOf } from './framing.ts';
import { Code, errorOf, GrpcError, Method, requestHeaders } from './grpc.ts';
import { ErrorCode } from './http2/errors.ts';
import type { Headers } from './http2/hpack.ts';
import { Session, type Allowance } from './http2/session.ts';
import type { Stream } from './http2/stream.ts';
import { emptyMessage } from './messages.ts';
import { replyBudget } from './reply-budget.ts';

export type Address = { path: string } | { host: string; port: number; serverName: string };

const dialTimeoutMs = 5000;
/** A daemon that has been silent for the sum of these two is taken for dead. */
const checkEveryMs = 20_000;
const checkTimeoutMs = 60_000;

const MiB = 2 ** 20;
const allowance: Allowance = {
  // Small on purpose: a session's health check waits behind whatever we have buffered for a slow client.
  streamWindow: MiB / 2,
  maxStreamWindow: 2 * MiB,
  connectionWindow: 256 * MiB,
  // Told of this, the daemon resets a call whose error is longer, and the connection lives on.
  headerBytes: MiB,
  streams: 0,
};

export interface CallOptions {
  signal?: AbortSignal;
  headers?: Headers;
}

type OnReply = (reply: Buffer) => Promise<void> | undefined;
const noReply: Buffer = Buffer.alloc(0);

export interface Conversation {
  /** Resolves when the daemon is ready for more: with false, if the call is over. */
  send: (...parts: Uint8Array[]) => Promise<boolean>;
  /** They come no faster than they are taken, and to stop taking them cancels the call. */
  replies: AsyncGenerator<Buffer>;
}

/** One gRPC connection to one daemon. */
export class Link {
  /** Its daemon runs untrusted builds, which may have taken it over. */
  untrusted = false;

  readonly #name: string;
  readonly #session: Session;
  #silent = false;
  #unproven = false;

  /** Resolves once the daemon speaks HTTP/2: its port opens long before that, while its cache loads. */
  static async dial(name: string, address: Address, secureContext?: tls.SecureContext): Promise<Link> {
    const session = new Session(connect(address, secureContext), allowance);
    const timer = setTimeout(() => session.close(new Error('no answer within 5 s')), dialTimeoutMs);
    await new Promise<void>((resolve, reject) => {
      session
        .once('settings', resolve)
        .once('close', (cause) => reject(cause ?? new Error('it closed the connection')));
    }).finally(() => clearTimeout(timer));
    return new Link(name, session);
  }

  private constructor(name: string, session: Session) {
    this.#name = name;
    this.#session = session.setMaxListeners(0);
    if (session.closed) return;
    // A real call: TCP keepalive misses a frozen daemon, and HTTP/2 pings make it hang up.
    const checks = setInterval(() => void this.#check(), checkEveryMs).unref();
    session.once('close', () => clearInterval(checks));
  }

  get alive(): boolean {
    return this.#session.usable;
  }

  /** Explains a call that ended without a status. */
  get loss(): GrpcError {
    const what = this.#silent ? 'stopped answering' : 'went away';
    const message = `builder ${this.#name} ${what} during this call. Run the build again; the builder's log may say why.`;
    return new GrpcError(Code.unavailable, message);
  }

  /** The same, for a call of which we know how it was reset. */
  whyCutOff({ resetCode }: Stream): GrpcError {
    if (!this.alive || resetCode !== ErrorCode.internal) return this.loss;
    return new GrpcError(Code.internal, "the builder's error is over 1 MiB, too long to relay. See the failed step.");
  }

  /** Gives the way to stop listening. */
  onClose(listener: () => void): () => void {
    this.#session.once('close', listener);
    return () => this.#session.off('close', listener);
  }

  /** A raw call, for relaying. */
  open(headers: Headers): Stream {
    if (!this.alive) throw this.loss;
    const stream = this.#session.open(headers);
    if (!this.#unproven) return stream;
    this.#unproven = false;
    const timer = setTimeout(() => this.#giveUp(), dialTimeoutMs);
    return stream.once('headers', () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
  }

  /** For a link that has been idle. It closes unless its next call is answered as soon as a dial would have to be. */
  expectAnswer(): void {
    this.#unproven = true;
  }

  /** A call of our own that has many requests. */
  converse(method: string, options: CallOptions = {}): Conversation {
    const stream = this.#openOwn(method, options);
    const send = async (...parts: Uint8Array[]): Promise<boolean> => {
      for (const part of [prefixOf(parts), ...parts]) stream.write(part);
      await stream.drained();
      return !stream.closed;
    };
    return { send, replies: this.#repliesOn(stream, options.signal) };
  }

  /** Sends one message, and yields the replies. */
  async *stream(method: string, request: Uint8Array, options: CallOptions = {}): AsyncGenerator<Buffer> {
    yield* this.#repliesOn(this.#ask(method, request, options), options.signal);
  }

  /**
   * The same with a callback, for calls that stay open all through a build: a generator's queues take 32 KiB. No more is
   * let in while a promise that `onReply` has given is pending.
   */
  async each(method: string, request: Uint8Array, options: CallOptions, onReply: OnReply): Promise<void> {
    return this.#read(this.#ask(method, request, options), options.signal, onReply);
  }

  /** Gives the last reply. */
  unary(method: string, request: Uint8Array, options: CallOptions = {}): Promise<Buffer> {
    const fits = replyBudget();
    let last = noReply;
    return this.each(method, request, options, (reply) => {
      if (this.untrusted && !fits(reply))
        throw new GrpcError(Code.unavailable, `builder ${this.#name} does not stop answering`);
      last = reply;
    }).then(() => last);
  }

  close(): void {
    this.#session.close();
  }

  #openOwn(method: string, { signal, headers }: CallOptions): Stream {
    signal?.throwIfAborted();
    return this.open({ ...requestHeaders(method), ...headers });
  }

  #ask(method: string, request: Uint8Array, options: CallOptions): Stream {
    const stream = this.#openOwn(method, options);
    stream.write(frame(request));
    stream.end();
    return stream;
  }

  /** Ends the call with the signal. The returned function says how a call that has closed has failed, if it has. */
  #watch(stream: Stream, signal: AbortSignal | undefined): () => Error | undefined {
    const cancel = (): void => stream.reset();
    let trailers: Headers | undefined;
    signal?.addEventListener('abort', cancel);
    stream.on('close', () => signal?.removeEventListener('abort', cancel));
    stream.on('headers', (headers, last) => last && 'grpc-status' in headers && (trailers = headers));
    return () => {
      if (signal?.aborted) return signal.reason as Error;
      return trailers ? errorOf(trailers) : this.whyCutOff(stream);
    };
  }

  #read(stream: Stream, signal: AbortSignal | undefined, onReply: OnReply): Promise<void> {
    const [reader, failure, done] = [new MessageReader(), this.#watch(stream, signal), deferred()];
    let isBehind = false;
    const catchUp = (): void => {
      isBehind = false;
      stream.resume();
    };
    stream.on('data', (chunk) => {
      try {
        for (const reply of reader.read(chunk)) {
          const ready = onReply(reply);
          if (!ready || isBehind) continue;
          isBehind = true;
          stream.pause();
          void ready.then(catchUp);
        }
      } catch (error) {
        done.reject(error);
        stream.reset();
      }
    });
    stream.on('close', () => {
      const error = failure();
      if (error) done.reject(error);
      else done.resolve();
    });
    return done.promise;
  }

  /** Listens from now on, and not from the first reply that is asked for. */
  #repliesOn(stream: Stream, signal: AbortSignal | undefined): AsyncGenerator<Buffer> {
    const failure = this.#watch(stream, signal);
    const chunks = on(stream, 'data', { close: ['close'], highWaterMark: 16 }) as AsyncIterable<[Buffer]>;
    return (async function* () {
      try {
        const reader = new MessageReader();
        for await (const [chunk] of chunks) yield* reader.read(chunk);
      } finally {
        stream.reset();
      }
      const error = failure();
      if (error) throw error;
    })();
  }

  async #check(): Promise<void> {
    const signal = AbortSignal.timeout(checkTimeoutMs);
    await this.unary(Method.info, emptyMessage, { signal }).catch(() => undefined);
    if (signal.aborted) this.#giveUp();
  }

  #giveUp(): void {
    this.#silent = true;
    this.close();
  }
}

function connect(address: Address, secureContext?: tls.SecureContext): net.Socket {
  if ('path' in address) return net.connect(address.path);
  const { host, port, serverName } = address;
  const socket = tls.connect({
    host,
    port,
    secureContext,
    // TLS forbids an IP address as the server name; Node then checks the certificate against the host.
    servername: net.isIP(serverName) ? undefined : serverName,
    ALPNProtocols: ['h2'],
  });
  return socket.setNoDelay().setKeepAlive(true, 30_000);
}
