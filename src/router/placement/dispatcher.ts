import { randomUUID } from 'node:crypto';
import { durationMs } from '../../api/duration.ts';
import type { Placement } from '../../api/pool-view.ts';
import type { HandOver } from '../../api/route.ts';
import type { Routing } from '../../api/routing.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { limits } from '../limits.ts';
import type { RouteBook } from '../routes/route-book.ts';
import { describeTimeout } from './explain.ts';
import type { Ledger } from './ledger.ts';
import type { Go, Snapshot, Wait } from './place.ts';
import { schedule, turnFor, type Ticket } from './schedule.ts';

/** A place on a builder, with a connection to it. */
export interface Seat {
  daemon: Daemon;
  link: Link;
  placement: Placement;
  home: string;
  since: number;
  /** What came with the repo, for its first build at a new home. */
  handOver?: HandOver;
  release: () => void;
}

export interface SeatRequest {
  key: string;
  errand: boolean;
  signal: AbortSignal;
  onWait: (wait: Wait) => void;
}

type Grant = Go & { daemon: Daemon; release: () => void };

interface Waiter {
  wait?: Wait;
  onWait: (wait: Wait) => void;
  grant: (grant: Grant) => void;
  refuse: (error: Error) => void;
}

/** Deadlines pass with no event to tell of them. */
const reviewEveryMs = 250;

/** Carries out the schedule: makes builds wait, and seats them. */
export class Dispatcher {
  handingOver: Snapshot['handingOver'];

  readonly #fleet: Fleet;
  readonly #routes: RouteBook;
  readonly #ledger: Ledger;
  readonly #routing: () => Routing;
  readonly #waiters = new Map<Ticket, Waiter>();
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: { fleet: Fleet; routes: RouteBook; ledger: Ledger; routing: () => Routing }) {
    this.#fleet = parts.fleet.on('change', () => {
      parts.ledger.occupancy.survey(parts.fleet.builders);
      this.#review();
    });
    this.#ledger = parts.ledger.on('others', () => this.#review());
    this.#routes = parts.routes;
    this.#routing = parts.routing;
  }

  /** What each of this router's waiting builds waits for. */
  get waits(): Wait[] {
    return [...this.#waiters.values()].flatMap(({ wait }) => wait ?? []);
  }

  async seat(request: SeatRequest): Promise<Seat> {
    if (this.#waiters.size >= limits.queue) {
      throw new GrpcError(Code.resourceExhausted, `${limits.queue} builds are waiting already. Add builders.`);
    }
    const { key, errand } = request;
    const { waiting, buildersRunning } = this.#ledger.occupancy;
    const turn = turnFor(key, waiting, buildersRunning(key).length > 0);
    const ticket: Ticket = { id: randomUUID(), key, errand, since: Date.now(), turn };
    const leave = (): void => {
      this.#ledger.remove(ticket);
      this.#review();
    };
    try {
      // The builder has heard nothing until the dial succeeds, so trying another is safe.
      for (;;) {
        const grant = await this.#turn(ticket, request);
        const link = await this.#connect(ticket, grant);
        const release = (): void => {
          if (link) grant.daemon.takeBack(link);
          grant.release();
        };
        if (link && !request.signal.aborted) {
          const { cacheAt, handOver } = this.#routes.get(key) ?? {};
          const arrived = grant.placement === 'moved' && cacheAt === grant.builder && handOver?.to === cacheAt;
          return {
            ...grant,
            link,
            since: Date.now(),
            handOver: arrived ? handOver : undefined,
            release: () => (release(), leave()),
          };
        }
        release();
      }
    } catch (error) {
      leave();
      throw error;
    }
  }

  snapshot(): Snapshot {
    const { buildsOn, buildersRunning, vacant } = this.#ledger.occupancy;
    const { waitForHome, queueTimeout } = this.#routing();
    return {
      ring: this.#fleet.ring,
      builders: this.#fleet.builders,
      buildsOn,
      buildersRunning,
      vacant,
      reposOn: (name) => this.#routes.reposOn(name),
      homeOf: (key) => this.#routes.get(key),
      handingOver: this.handingOver,
      recording: this.#routes.recording,
      waitForHomeMs: durationMs(waitForHome),
      queueTimeoutMs: durationMs(queueTimeout),
    };
  }

  async #turn(ticket: Ticket, { signal, onWait }: SeatRequest): Promise<Grant> {
    signal.throwIfAborted();
    const cancel = (): void => this.#take(ticket)?.refuse(signal.reason as Error);
    signal.addEventListener('abort', cancel);
    try {
      return await new Promise((grant, refuse) => {
        this.#waiters.set(ticket, { onWait, grant, refuse });
        this.#ledger.put(Object.assign(ticket, { builder: undefined }));
        this.#review();
      });
    } finally {
      signal.removeEventListener('abort', cancel);
    }
  }

  async #connect(ticket: Ticket, { daemon, home }: Grant): Promise<Link | undefined> {
    if (ticket.errand) return daemon.lend().catch(() => undefined);
    if (await this.#lostTheRace(daemon.name)) return undefined;
    const link = await daemon.lend().catch(() => undefined);
    if (link) this.#routes.noteBuild(ticket.key, home, Date.now(), daemon.name);
    return link;
  }

  /** Two routers may give away a builder's last place in the same instant. Then both step back, and take turns. */
  async #lostTheRace(name: string): Promise<boolean> {
    const room = (): number => (this.#fleet.builders.get(name)?.maxBuilds ?? 0) - this.#ledger.occupancy.buildsOn(name);
    const others = this.#ledger.otherRouters.length;
    if (room() >= others) return false;
    await this.#ledger.compareNotes?.();
    return room() < 0;
  }

  #review(): void {
    clearTimeout(this.#timer);
    if (this.#waiters.size === 0) return;
    const [now, fleet] = [Date.now(), this.snapshot()];
    for (const [ticket, verdict] of schedule(this.#ledger.occupancy.waiting, fleet, now)) {
      const waiter = this.#waiters.get(ticket);
      if (!waiter) continue;
      if ('builder' in verdict) this.#grant(ticket, verdict);
      else if (now - ticket.since < fleet.queueTimeoutMs) waiter.onWait((waiter.wait = verdict));
      else
        this.#take(ticket)?.refuse(
          new GrpcError(Code.unavailable, describeTimeout(verdict, this.#routing().queueTimeout)),
        );
    }
    this.#timer = setTimeout(() => this.#review(), reviewEveryMs).unref();
  }

  /** In one step with the decision, so that no report can call a draining builder idle while a build is on its way. */
  #grant(ticket: Ticket, go: Go): void {
    const daemon = this.#fleet.daemon(go.builder);
    if (!daemon) return;
    this.#ledger.put(Object.assign(ticket, { builder: go.builder }));
    // The repo's next build may be here before this one has dialled.
    if (go.placement === 'new' || go.placement === 'moved') this.#routes.noteBuild(ticket.key, go.home, Date.now());
    this.#take(ticket)?.grant({ ...go, daemon, release: daemon.hold() });
  }

  #take(ticket: Ticket): Waiter | undefined {
    const waiter = this.#waiters.get(ticket);
    this.#waiters.delete(ticket);
    return waiter;
  }
}
