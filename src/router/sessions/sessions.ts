import { LRUCache } from 'lru-cache';
import { Code, GrpcError, Header } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Link } from '../../buildkit/link.ts';
import { onAbort } from '../../util/abort.ts';
import type { Call } from '../calls/call.ts';
import { Rendezvous } from '../calls/rendezvous.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { ClientSession } from './client-session.ts';
import { Offer } from './offer.ts';

/** A build that needs a session on its builder. */
export interface SessionUser {
  owner: string;
  daemon: Daemon;
  link: Link;
  /** Aborts when it no longer does. */
  over: AbortSignal;
  /** Keeps the link until the returned function is called, since other builds may come to share the offer. */
  keepLink: () => () => void;
  /** Headers that take the place of the client's, if the builder does not have the session yet. */
  headersFor: (id: string, clients: Headers) => Headers;
}

export interface SharedOffer {
  offer: Offer;
  headers: Headers;
  users: number;
}

const maxEndedKnown = 10_000;
/** That of the stock clients is 25. */
const maxIdLength = 64;

const notYours = (): GrpcError =>
  new GrpcError(Code.permissionDenied, "that session is another client's. Use one certificate for all of a build.");

/** The open sessions of all clients. Each is offered to a builder once, for as long as a build there uses it. */
export class Sessions {
  readonly #open = new Rendezvous<ClientSession>();
  readonly #offers = new WeakMap<ClientSession, Map<Daemon, SharedOffer>>();
  readonly #ended = new LRUCache<string, true>({ max: maxEndedKnown });

  accept(call: Call, owner: string): void {
    const id = call.header(Header.sessionId);
    this.requireOwn([id], owner);
    const session = new ClientSession(call, owner);
    this.#offers.set(session, new Map());
    this.#open.arrive(id, session);
    call.onOver(() => {
      this.#open.leave(id, session);
      if (id.length <= maxIdLength) this.#ended.set(id, true);
    });
  }

  /** Whether it was open at this router not long ago. */
  hasEnded(id: string): boolean {
    return this.#ended.has(id) && !this.#open.get(id);
  }

  /** The call that carries it. */
  get(id: string): Call | undefined {
    return this.#open.get(id)?.call;
  }

  isOffered(id: string, daemon: Daemon): boolean {
    const session = this.#open.get(id);
    return (session && this.#offers.get(session)?.get(daemon)?.offer.open) === true;
  }

  requireOwn(ids: string[], owner: string): void {
    if (ids.some((id) => (this.#open.get(id)?.owner ?? owner) !== owner)) throw notYours();
  }

  /** Waits for a session that has yet to come. Gives nothing if the build ends first. */
  async offer(id: string, user: SessionUser): Promise<SharedOffer | undefined> {
    const session = this.#open.get(id) ?? (await this.#open.wait(id, user.over));
    const offers = session?.owner === user.owner ? this.#offers.get(session) : undefined;
    if (!session || !offers) return undefined;

    let shared = offers.get(user.daemon);
    // When a session ends, a daemon forgets whichever one has its id by then.
    for (; shared && !shared.offer.open; shared = offers.get(user.daemon)) await shared.offer.ended;
    if (user.over.aborted || session.call.over.aborted || !user.link.alive) return undefined;
    const used = shared ?? this.#begin(id, session, user, offers);
    used.users += 1;
    onAbort(user.over, () => --used.users === 0 && used.offer.withdraw());
    return used;
  }

  #begin(id: string, session: ClientSession, user: SessionUser, offers: Map<Daemon, SharedOffer>): SharedOffer {
    const { daemon, link } = user;
    const headers = user.headersFor(id, session.call.headers);
    const shared = { offer: new Offer(session, link, headers), headers, users: 0 };
    offers.set(daemon, shared);
    void shared.offer.ended.then(() => offers.delete(daemon)).finally(user.keepLink());
    return shared;
  }
}
