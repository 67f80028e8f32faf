import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { durationMs } from '../../api/duration.ts';
import { limits } from '../../api/router-limits.ts';
import type { Routing } from '../../api/routing.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { unlessAborted } from '../../util/abort.ts';
import type { Dispatcher, Slot, SlotRequest } from './dispatcher.ts';
import { describeTimeout } from './explain.ts';
import type { Wait } from './place.ts';

/** One build's standing with its client's `maxBuilds`. Routers show each other theirs. */
export interface Claim {
  id: string;
  client: string;
  since: number;
  /** It has begun, and gave its place back while it was idle. */
  resumes?: boolean;
  running?: boolean;
}

/** A client, and what it may run at once just now. */
export interface Quota {
  client: string;
  maxBuilds: () => number;
}

const inTurn = (a: Claim, b: Claim): number =>
  Number(b.resumes ?? false) - Number(a.resumes ?? false) || a.since - b.since || (a.id < b.id ? -1 : 1);

/** Those of one client's waiting claims that may run now. Each router acts on its own, and leaves the others theirs. */
export function nextInLine(claims: Claim[], maxBuilds: number): Claim[] {
  const waiting = claims.filter(({ running }) => !running);
  const room = maxBuilds - (claims.length - waiting.length);
  return room > 0 ? waiting.sort(inTurn).slice(0, room) : [];
}

interface Waiter {
  quota: Quota;
  request: SlotRequest;
  until: number;
  go: () => void;
  refuse: (error: Error) => void;
}

/** Deadlines pass, and limits are raised, with no event to tell of them. */
const reviewEveryMs = 250;

/**
 * Holds each client to its `maxBuilds`, across routers and groups. A build waits here before it asks for a builder, so
 * it stands in no other client's way, and the autoscaler does not hear of it.
 */
export class ClientLimits extends EventEmitter<{ own: [] }> {
  /** Shows our claims to the other routers and reads theirs. Absent when there are none to ask. */
  compareNotes: (() => Promise<void>) | undefined;

  readonly #routing: () => Routing;
  readonly #own = new Set<Claim>();
  readonly #others = new Map<string, Claim[]>();
  readonly #waiters = new Map<Claim, Waiter>();
  #timer: NodeJS.Timeout | undefined;

  constructor(routing: () => Routing) {
    super();
    this.#routing = routing;
  }

  /** With those of clients that have no limit, since they may be given one while their builds run. */
  get own(): Claim[] {
    return [...this.#own];
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  /** With no list at all, the router is gone. */
  hear(router: string, claims?: Claim[]): void {
    if (claims) this.#others.set(router, claims);
    else this.#others.delete(router);
    this.#review();
  }

  /** A slot that counts for its client whenever it takes a place on its builder. */
  async reserve(quota: Quota, request: SlotRequest, dispatcher: Pick<Dispatcher, 'reserve'>): Promise<Slot> {
    if (request.internal) return dispatcher.reserve(request);
    let release = await this.#take(quota, request, request.lost !== undefined);
    const slot = await dispatcher.reserve(request).catch((error: unknown) => {
      release();
      throw error;
    });
    return {
      ...slot,
      // Targets of a bake wait for each other, and would otherwise hold the places that they wait for.
      pause: () => {
        release();
        slot.pause();
      },
      resume: async () => {
        release = await this.#take(quota, request, true);
        if (request.signal.aborted) release();
        await slot.resume();
      },
      release: () => {
        release();
        slot.release();
      },
    };
  }

  /** Gives the function that ends the claim. */
  async #take(quota: Quota, request: SlotRequest, resumes: boolean): Promise<() => void> {
    const claim: Claim = { id: randomUUID(), client: quota.client, since: Date.now(), resumes };
    const release = (): void => void (this.#own.delete(claim) && this.#changed(quota));
    if (quota.maxBuilds() === Infinity) {
      this.#own.add(Object.assign(claim, { running: true }));
      return release;
    }
    if (!resumes && this.#waitingOf(quota.client) >= limits.queue) {
      const message = `${limits.queue} builds of this client are waiting already. Start fewer at once, or raise its maxBuilds.`;
      throw new GrpcError(Code.resourceExhausted, message);
    }
    const until = claim.since + durationMs(this.#routing().queueTimeout);
    const goesRegardless = (): boolean => resumes && Date.now() >= until;
    try {
      do await unlessAborted(request.signal, this.#turn(claim, { quota, request, until }));
      while (!goesRegardless() && (await this.#lostTheRace(quota)));
      return release;
    } catch (error) {
      this.#waiters.delete(claim);
      release();
      throw error;
    }
  }

  #turn(claim: Claim, waiter: Omit<Waiter, 'go' | 'refuse'>): Promise<void> {
    return new Promise((go, refuse) => {
      this.#own.add(Object.assign(claim, { running: false }));
      this.#waiters.set(claim, { ...waiter, go, refuse });
      this.#changed(waiter.quota);
    });
  }

  /** Two routers may give away a client's last place in the same instant. Then they step back, and take turns. */
  async #lostTheRace({ client, maxBuilds }: Quota): Promise<boolean> {
    await this.compareNotes?.();
    return this.#claimsOf(client).filter(({ running }) => running).length > maxBuilds();
  }

  #changed({ maxBuilds }: Quota): void {
    this.#review();
    // The others hear of the rest with the build's reservation.
    if (maxBuilds() < Infinity) this.emit('own');
  }

  #review(): void {
    clearTimeout(this.#timer);
    if (this.#waiters.size === 0) return;
    const quotas = new Map([...this.#waiters.values()].map(({ quota }) => [quota.client, quota]));
    for (const { client, maxBuilds } of quotas.values()) {
      for (const claim of nextInLine(this.#claimsOf(client), maxBuilds())) this.#letGo(claim);
    }
    for (const [claim, waiter] of this.#waiters) this.#keepWaiting(claim, waiter);
    this.#timer = setTimeout(() => this.#review(), reviewEveryMs).unref();
  }

  #letGo(claim: Claim): void {
    const waiter = this.#waiters.get(claim);
    if (!waiter) return;
    claim.running = true;
    this.#waiters.delete(claim);
    waiter.request.onWait(undefined);
    waiter.go();
  }

  #keepWaiting(claim: Claim, waiter: Waiter): void {
    const { request, quota } = waiter;
    const [{ queueTimeout }, now] = [this.#routing(), Date.now()];
    if (now >= waiter.until && request.waitsOn?.()) waiter.until = now + durationMs(queueTimeout);
    const wait: Wait = { waitFor: 'client', maxBuilds: quota.maxBuilds(), until: waiter.until };
    if (now < waiter.until) return request.onWait(wait);
    // A limit is no reason to fail a build that has begun.
    if (claim.resumes) return this.#letGo(claim);
    this.#waiters.delete(claim);
    waiter.refuse(new GrpcError(Code.unavailable, describeTimeout(wait, queueTimeout)));
  }

  #claimsOf(client: string): Claim[] {
    return [this.own, ...this.#others.values()].flat().filter((claim) => claim.client === client);
  }

  #waitingOf(client: string): number {
    return [...this.#waiters.keys()].filter((claim) => claim.client === client).length;
  }
}
