import http2 from 'node:http2';
import type { ClientHttp2Session, ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import net from 'node:net';
import type { Writable } from 'node:stream';
import tls from 'node:tls';
import { frame, MessageReader } from './framing.ts';
import { Code, errorOf, GrpcError, Method } from './grpc.ts';
import { emptyMessage } from './messages.ts';

export type Address = { path: string } | { host: string; port: number; serverName: string };

const dialTimeoutMs = 5000;
/** A daemon that has been silent for the sum of these two is taken for dead. */
const checkEveryMs = 20_000;
const checkTimeoutMs = 60_000;

/** Small on purpose: a session's health check waits behind whatever we have buffered for a slow client. */
const streamWindowBytes = 2 ** 19;

export interface CallOptions {
  signal?: AbortSignal;
  headers?: OutgoingHttpHeaders;
}

/** One gRPC connection to one daemon. */
export class Link {
  readonly #name: string;
  readonly #session: ClientHttp2Session;
  readonly #socket: net.Socket;
  #silent = false;

  /** Resolves once the daemon speaks HTTP/2: its port opens long before that, while its cache loads. */
  static async dial(name: string, address: Address, secureContext?: tls.SecureContext): Promise<Link> {
    const link = new Link(name, connect(address, secureContext));
    const timer = setTimeout(() => link.#session.destroy(new Error('no answer within 5 s')), dialTimeoutMs);
    try {
      await new Promise((resolve, reject) => {
        link.#session.once('remoteSettings', resolve).once('error', reject);
        link.#session.once('close', () => reject(new Error('it closed the connection')));
        link.#socket.once('error', reject);
      });
      link.#session.setLocalWindowSize(16 * streamWindowBytes);
      return link;
    } catch (error) {
      link.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(name: string, socket: net.Socket) {
    this.#name = name;
    this.#socket = socket;
    this.#session = http2.connect('http://buildkitd', {
      createConnection: () => socket,
      maxSessionMemory: 256,
      // Node cannot read a longer header. Told so, the daemon resets that one call rather than break the connection.
      settings: { initialWindowSize: streamWindowBytes, maxHeaderListSize: 2 ** 16 },
    });
    // Each call reports the loss to its own caller.
    this.#session.on('error', () => undefined);
    // A real call: TCP keepalive misses a frozen daemon, and HTTP/2 pings make it hang up.
    const checks = setInterval(() => void this.#check(), checkEveryMs).unref();
    this.#session.once('close', () => clearInterval(checks));
  }

  get alive(): boolean {
    return !this.#session.destroyed && !this.#session.closed;
  }

  /** Explains a call that ended without a status. */
  get loss(): GrpcError {
    const what = this.#silent ? 'stopped answering' : 'went away';
    const message = `builder ${this.#name} ${what} during this call. Run the build again; the builder's log may say why.`;
    return new GrpcError(Code.unavailable, message);
  }

  /** A raw call, for relaying. */
  open(headers: OutgoingHttpHeaders): ClientHttp2Stream {
    if (!this.alive) throw this.loss;
    return this.#session.request(headers, { endStream: false }).on('error', () => undefined);
  }

  /** A call of our own. The replies come no faster than they are taken, and to stop taking them cancels it. */
  call(method: string, { signal, headers }: CallOptions = {}): { requests: Writable; replies: AsyncGenerator<Buffer> } {
    signal?.throwIfAborted();
    const grpc = { ':method': 'POST', ':path': method, 'content-type': 'application/grpc', te: 'trailers' };
    const stream = this.open({ ...grpc, ...headers });
    return { requests: stream, replies: this.#replies(stream, signal) };
  }

  /** Sends one message, and yields the replies. */
  async *stream(method: string, request: Uint8Array, options?: CallOptions): AsyncGenerator<Buffer> {
    const { requests, replies } = this.call(method, options);
    requests.end(frame(request));
    yield* replies;
  }

  async unary(method: string, request: Uint8Array, options?: CallOptions): Promise<Buffer> {
    let reply: Buffer = Buffer.alloc(0);
    for await (const message of this.stream(method, request, options)) reply = message;
    return reply;
  }

  close(): void {
    this.#session.destroy();
    // The session only ends its half of the socket, and a frozen daemon would never end the other.
    setImmediate(() => this.#socket.destroy());
  }

  async *#replies(call: ClientHttp2Stream, signal: AbortSignal | undefined): AsyncGenerator<Buffer> {
    const cancel = (): void => void call.destroy();
    signal?.addEventListener('abort', cancel);
    let last: IncomingHttpHeaders = {};
    call.on('response', (first) => (last = first)).on('trailers', (trailers: IncomingHttpHeaders) => (last = trailers));
    try {
      const reader = new MessageReader();
      for await (const chunk of call) yield* reader.read(chunk as Buffer);
    } catch (error) {
      // Any other error is the stream breaking off, which the missing status reports below.
      if (error instanceof GrpcError) throw error;
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
    signal?.throwIfAborted();
    const error = last['grpc-status'] === undefined ? this.loss : errorOf(last);
    if (error) throw error;
  }

  async #check(): Promise<void> {
    const signal = AbortSignal.timeout(checkTimeoutMs);
    await this.unary(Method.info, emptyMessage, { signal }).catch(() => undefined);
    if (!signal.aborted) return;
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
  return socket.setKeepAlive(true, 30_000);
}
