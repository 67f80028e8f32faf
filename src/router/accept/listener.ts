import { once } from 'node:events';
import http2 from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import tls from 'node:tls';
import { responseHeaders, trailersOf } from '../../buildkit/grpc.ts';
import { Session, type Allowance } from '../../buildkit/http2/session.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import { keepCurrent, type TlsMaterial } from '../../pki/tls-files.ts';
import { limits } from '../../api/router-limits.ts';
import type { Client, Rights } from '../../api/router-config.ts';
import type { Gatekeeper } from './gatekeeper.ts';
import { identify, Refusal, revoked } from './identify.ts';

const allowance: Allowance = {
  ...limits.inFlight,
  // Above our own limit, which a client is told about. At this one it would queue in silence.
  streams: 2 * limits.callsPerConnection,
};

/** Untrusted clients count as one, so that together they cannot take all connections. */
const untrusted = Symbol('untrusted');
type Account = string | typeof untrusted;

interface Connection {
  /** Is to close once its client has no more use for it. */
  drain: () => void;
}

interface Parts {
  certificates: () => TlsMaterial;
  gatekeeper: Gatekeeper;
  serve: (session: Session, client: Client, rights: Rights) => Connection;
  log: Logger;
}

/** The port that clients dial. */
export class Listener {
  readonly connections = new Set<Connection>();
  readonly #parts: Parts;
  readonly #server: tls.Server;
  /** By remote address, oldest first: the one thing that a socket and its TLS wrapper both tell. */
  readonly #strangers = new Map<string, { socket: Socket; deadline: NodeJS.Timeout }>();
  readonly #perClient = new Map<Account, number>();

  constructor(parts: Parts) {
    const { certificates, gatekeeper, log } = (this.#parts = parts);
    // Certificates are judged in #admit, which can tell a client what is wrong with its own. buildx offers no ALPN.
    this.#server = tls.createServer({ ALPNProtocols: ['h2'], requestCert: true, rejectUnauthorized: false });
    keepCurrent(this.#server, certificates);
    this.#server.prependListener('connection', (socket: Socket) => this.#meet(socket));
    this.#server.on('secureConnection', (socket) => this.#admit(socket));
    this.#server.on('tlsClientError', (error, socket) => {
      log.debug('handshake failed', { error: messageOf(error) });
      // Health checks and port scans just hang up.
      if ((error as NodeJS.ErrnoException).code !== 'ECONNRESET') gatekeeper.count('handshake');
      socket.destroy();
    });
  }

  async listen(address: { host?: string; port: number }): Promise<AddressInfo> {
    await once(this.#server.listen(address), 'listening');
    this.#server.on('error', (error) => this.#parts.log.error('cannot accept', { error: messageOf(error) }));
    return this.#server.address() as AddressInfo;
  }

  /** Takes no more connections, and resolves when those that it has are done. */
  async drain(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.on('secureConnection', () => this.connections.forEach((connection) => connection.drain()));
    for (const connection of this.connections) connection.drain();
    await closed;
  }

  /** Node's own handshake timeout starts again with each byte. */
  #meet(socket: Socket): void {
    socket.setNoDelay().setKeepAlive(true, 30_000);
    const id = remoteOf(socket);
    this.#strangers.set(id, { socket, deadline: setTimeout(() => this.#dismiss(id), limits.handshakeMs) });
    socket.once('close', () => this.#strangers.get(id)?.socket === socket && this.#forget(id));
    const [oldest] = this.#strangers.keys();
    if (oldest && this.#strangers.size > limits.strangers) this.#dismiss(oldest);
  }

  #forget(id: string): void {
    clearTimeout(this.#strangers.get(id)?.deadline);
    this.#strangers.delete(id);
  }

  #dismiss(id: string): void {
    this.#strangers.get(id)?.socket.destroy();
    this.#forget(id);
  }

  #admit(socket: tls.TLSSocket): void {
    socket.on('error', () => undefined).disableRenegotiation();
    const { client, refusal } = identify(socket, Date.now());
    const rights = this.#parts.gatekeeper.rightsOf(client);
    if (refusal || !rights) return this.#refuse(socket, client, refusal ?? revoked(client));
    const account = rights.trust === 'Trusted' ? rights.id : untrusted;
    const objection = this.#whyNoRoom(account);
    if (objection) return this.#refuse(socket, client, objection);

    this.#forget(remoteOf(socket));
    const session = new Session(socket, allowance);
    const connection = this.#parts.serve(session, client, rights);
    this.#count(account, 1);
    this.connections.add(connection);
    session.once('close', (cause) => {
      // The faults of a socket or of a peer have a code. Any other is ours.
      const level = cause && 'code' in cause ? 'debug' : 'error';
      if (cause) this.#parts.log[level]('connection broke', { client: client.name, error: messageOf(cause) });
      this.#count(account, -1);
      this.connections.delete(connection);
    });
  }

  #whyNoRoom(account: Account): Refusal | undefined {
    const full = (who: string, limit: number): Refusal =>
      new Refusal('connections', `${who} has ${limit} connections, which is the limit. Close some, or add routers.`);
    const { connections, connectionsPerClient } = limits;
    if ((this.#perClient.get(account) ?? 0) >= connectionsPerClient)
      return full(account === untrusted ? 'the share of untrusted clients' : 'this client', connectionsPerClient);
    return this.connections.size >= connections ? full('the router', connections) : undefined;
  }

  /** Clients print a call's status, where a closed socket would tell them nothing. The stranger's deadline runs on. */
  #refuse(socket: tls.TLSSocket, client: Client, refusal: Refusal): void {
    this.#parts.gatekeeper.refused(client, refusal, socket.remoteAddress);
    // Node's HTTP/2, so that ours is never fed by a stranger.
    const session = http2.performServerHandshake(socket, { settings: { maxConcurrentStreams: 16 } });
    session
      .on('error', () => undefined)
      .on('stream', (stream) => {
        stream.on('error', () => undefined).resume();
        if (!stream.closed) stream.respond({ ...responseHeaders, ...trailersOf(refusal) }, { endStream: true });
      });
  }

  #count(account: Account, change: number): void {
    const count = (this.#perClient.get(account) ?? 0) + change;
    if (count > 0) this.#perClient.set(account, count);
    else this.#perClient.delete(account);
  }
}

const remoteOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
