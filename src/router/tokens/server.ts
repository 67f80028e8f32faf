/** HTTPS for strangers: one request on each connection, with a limit on everything. */
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import https from 'node:https';
import net, { type Socket } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import { tokenLimits } from '../../api/router-limits.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { Denial, type Outcome } from './denial.ts';
import type { Log } from './messages.ts';
import { oldestOfBusiest, Rate } from './rate.ts';

const { rate } = tokenLimits;

const tooMany = new Denial(
  'too-many',
  `this address has made over ${rate.perAddress} requests in ${rate.windowMs / 1000} s. Try again shortly.`,
);

const headersFor: Partial<Record<Outcome, Record<string, string>>> = {
  issued: { 'content-type': 'application/x-pem-file' },
  'bad-token': { 'www-authenticate': 'Bearer' },
  'not-post': { allow: 'POST' },
  'too-many': { 'retry-after': String(rate.windowMs / 1000) },
};

interface Parts {
  exchange: (request: IncomingMessage) => Promise<string>;
  count: (outcome: Outcome) => void;
  log: Log;
}

export class TokenServer {
  readonly #parts: Parts;
  readonly #rate = new Rate();
  /** With their addresses, oldest first. */
  readonly #open = new Map<Socket, string>();
  /** A connection gets to TLS only if its rate allows. */
  readonly #front = net.createServer({ pauseOnConnect: true }, (socket) => this.#meet(socket));
  readonly #serving = this.#secureServer((request) => this.#parts.exchange(request));
  readonly #refusing = this.#secureServer(() => Promise.reject(tooMany));

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  present(certificate: SecureContextOptions): void {
    for (const server of [this.#serving, this.#refusing]) server.setSecureContext(certificate);
  }

  async listen(address: { host?: string; port: number }): Promise<void> {
    await once(this.#front.listen(address), 'listening');
    this.#front.on('error', (error) => this.#parts.log.error('cannot accept', { error: messageOf(error) }));
  }

  /** Takes no more connections, and resolves when those that it has are done. */
  close(): Promise<unknown> {
    return new Promise((resolve) => this.#front.close(resolve));
  }

  #meet(socket: Socket): void {
    socket.on('error', () => undefined);
    const address = socket.remoteAddress ?? '';
    const treatment = this.#rate.next(address, Date.now());
    if (treatment === 'drop') return this.#drop(socket);
    // Node's own timeouts start again with each byte.
    const deadline = setTimeout(() => this.#drop(socket), tokenLimits.requestMs);
    socket.once('close', () => {
      clearTimeout(deadline);
      this.#open.delete(socket);
    });
    const surplus = this.#open.set(socket, address).size > tokenLimits.connections && oldestOfBusiest(this.#open);
    if (surplus) this.#drop(surplus);
    (treatment === 'serve' ? this.#serving : this.#refusing).emit('connection', socket.setNoDelay());
  }

  #drop(socket: Socket): void {
    this.#open.delete(socket.destroy());
    this.#parts.count('dropped');
  }

  #secureServer(serve: Parts['exchange']): https.Server {
    const server = https.createServer({ maxHeaderSize: tokenLimits.headerBytes });
    server.on('secureConnection', (socket) => socket.disableRenegotiation());
    // A stranger may send any number of requests in one piece, and Node would answer each.
    const used = new WeakSet<Socket>();
    return server.on('request', (request, response) => {
      if (used.has(request.socket)) return void request.socket.destroy();
      used.add(request.socket);
      void this.#answer(serve(request), response);
    });
  }

  async #answer(serving: Promise<string>, response: ServerResponse): Promise<void> {
    const { count, log } = this.#parts;
    const send = (status: number, text: string, more?: Record<string, string>): unknown => {
      const headers = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store', ...more };
      return response.writeHead(status, { ...headers, connection: 'close' }).end(text);
    };
    try {
      send(200, await serving, headersFor.issued);
      count('issued');
    } catch (error) {
      if (error instanceof Denial) {
        // Only a genuine token gets this far. Junk is counted, since it could fill the log.
        const address = response.socket?.remoteAddress;
        if (error.outcome === 'not-admitted') log.warn('token refused', { address, error: error.message });
        send(error.status, `${error.message}\n`, headersFor[error.outcome]);
        count(error.outcome);
      } else if (!response.req.errored) {
        log.error('token exchange failed', { error: messageOf(error) });
        send(500, 'the router failed. Its log says why.\n');
      }
    }
  }
}
