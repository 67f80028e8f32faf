import { randomUUID } from 'node:crypto';
import { durationMs } from '../../api/duration.ts';
import type { Placement } from '../../api/pool-view.ts';
import type { HandOver } from '../../api/route.ts';
import { limits } from '../../api/router-limits.ts';
import type { Routing } from '../../api/routing.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { RouteBook } from '../routes/route-book.ts';
import { describeTimeout } from './explain.ts';
import type { Go, Snapshot, Wait } from './place.ts';
import type { Reservations } from './reservations.ts';
import { schedule, turnFor, type Reservation } from './schedule.ts';

/** A place on a builder, with a connection to it. */
export interface Slot {
  daemon: Daemon;
  link: Link;
  placement: Placement;
  home: string;
  /** What came with the repo, for its first build at a new home. */
  handOver?: HandOver;
  /** Lets another build have the place. A drain still waits for this one. */
  pause: () => void;
  /** Waits for a place on the same builder, ahead of all builds that have not begun. */
  resume: () => Promise<void>;
  release: () => void;
}

export interface SlotRequest {
  key: string;
  internal: boolean;
  /** The builders that the build has lost. */
  lost?: string[];
  signal: AbortSignal;
  /** Gets nothing at the moment that the build has a place. */
  onWait: (wait: Wait | undefined) => void;
  /** Asked when `queueTimeout` has passed. True begins that time again. */
  waitsOn?: () => boolean;
}

type Grant = Go & { daemon: Daemon; release: () => void };

interface Waiter {
  request: SlotRequest;
  since: number;
  wait?: Wait;
  /** False if it cannot go after all. */
  go: (go: Go) => boolean;
  refuse: (error: Error) => void;
}

interface Parts {
  fleet: Fleet;
  routes: RouteBook;
  reservations: Reservations;
  routing: () => Routing;
  isLeaving: () => boolean;
}

export const groupHasLeft = new GrpcError(
  Code.unavailable,
  'the group of builders that this waited for has been removed',
);

/** Deadlines pass with no event to tell of them. */
const reviewEveryMs = 250;

/** Carries out the schedule: makes builds wait, and gives them their slots. */
export class Dispatcher {
  handingOver: Snapshot['handingOver'];

  readonly #fleet: Fleet;
  readonly #routes: RouteBook;
  readonly #reservations: Reservations;
  readonly #routing: () => Routing;
  readonly #isLeaving: () => boolean;
  readonly #waiters = new Map<Reservation, Waiter>();
  #timer: NodeJS.Timeout | undefined;

  constructor({ fleet, routes, reservations, routing, isLeaving }: Parts) {
    this.#isLeaving = isLeaving;
    [this.#fleet, this.#routes, this.#reservations, this.#routing] = [fleet, routes, reservations, routing];
    fleet.on('change', () => {
      reservations.occupancy.survey(fleet.builders);
      this.#review();
    });
    reservations.on('others', () => this.#review());
  }

  /** What each of this router's waiting builds waits for. */
  get waits(): Wait[] {
    return [...this.#waiters.values()].flatMap(({ wait }) => wait ?? []);
  }

  async reserve(request: SlotRequest): Promise<Slot> {
    if (this.#waiters.size >= limits.queue) {
      throw new GrpcError(Code.resourceExhausted, `${limits.queue} builds are waiting already. Add builders.`);
    }
    const { key, internal, lost } = request;
    const { waiting, buildersRunning } = this.#reservations.occupancy;
    const turn = lost ? -1 : turnFor(key, waiting, buildersRunning(key).length > 0);
    const reservation: Reservation = { id: randomUUID(), key, internal, lost, since: Date.now(), turn };
    try {
      // The builder has heard nothing yet, so trying another is safe.
      for (;;) {
        const grant = await this.#turn(reservation, request, (go) => this.#grant(reservation, go));
        const link = await this.#connect(reservation, grant);
        if (link && !request.signal.aborted) return this.#slotOf(reservation, request, grant, link);
        if (link) grant.daemon.takeBack(link);
        grant.release();
      }
    } catch (error) {
      this.#remove(reservation);
      throw error;
    }
  }

  snapshot(): Snapshot {
    const { buildsOn, buildersRunning, vacant } = this.#reservations.occupancy;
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

  #slotOf(reservation: Reservation, request: SlotRequest, grant: Grant, link: Link): Slot {
    const { daemon, placement, home } = grant;
    const { cacheAt, handOver } = this.#routes.get(request.key) ?? {};
    const arrived = placement === 'moved' && cacheAt === daemon.name && handOver?.to === cacheAt;
    return {
      daemon,
      link,
      placement,
      home,
      handOver: arrived ? handOver : undefined,
      pause: () => {
        this.#reservations.put(Object.assign(reservation, { internal: true }));
        this.#review();
      },
      resume: () => this.#resume(reservation, request),
      release: () => {
        daemon.takeBack(link);
        grant.release();
        this.#remove(reservation);
      },
    };
  }

  /** A second reservation waits, so that the first goes on telling the other routers that the builder is in use. */
  async #resume(paused: Reservation, request: SlotRequest): Promise<void> {
    const waiting: Reservation = { id: randomUUID(), key: paused.key, since: Date.now(), turn: -1 };
    try {
      await this.#turn(Object.assign(waiting, { resumeOn: paused.builder }), request, () => {
        this.#reservations.remove(waiting);
        this.#reservations.put(Object.assign(paused, { internal: false }));
        return true;
      });
    } finally {
      this.#reservations.remove(waiting);
    }
  }

  /** `take` runs in one step with the decision, and gives nothing if the build cannot go after all. */
  async #turn<T>(reservation: Reservation, request: SlotRequest, take: (go: Go) => T | undefined): Promise<T> {
    const { signal } = request;
    signal.throwIfAborted();
    const cancel = (): void => this.#refuse(reservation, signal.reason as Error);
    signal.addEventListener('abort', cancel);
    try {
      return await new Promise<T>((resolve, refuse) => {
        const go = (verdict: Go): boolean => {
          const taken = take(verdict);
          if (taken !== undefined) resolve(taken);
          return taken !== undefined;
        };
        this.#waiters.set(reservation, { request, since: reservation.since, go, refuse });
        this.#reservations.put(Object.assign(reservation, { builder: undefined }));
        this.#review();
      });
    } finally {
      signal.removeEventListener('abort', cancel);
    }
  }

  /** Holds the builder at once, so that no report can call a draining one idle while a build is on its way. */
  #grant(reservation: Reservation, go: Go): Grant | undefined {
    const daemon = this.#fleet.daemon(go.builder);
    if (!daemon) return undefined;
    this.#reservations.put(Object.assign(reservation, { builder: go.builder }));
    // The repo's next build may be here before this one has dialled.
    if (go.placement === 'new' || go.placement === 'moved')
      this.#routes.noteBuild(reservation.key, go.home, Date.now());
    return { ...go, daemon, release: daemon.hold() };
  }

  async #connect(reservation: Reservation, { daemon, home }: Grant): Promise<Link | undefined> {
    if (reservation.internal) return daemon.lend().catch(() => undefined);
    if (await this.#lostTheRace(daemon.name)) return undefined;
    const link = await daemon.lend().catch(() => undefined);
    if (link) this.#routes.noteBuild(reservation.key, home, Date.now(), daemon.name);
    return link;
  }

  /** Two routers may give away a builder's last place in the same instant. Then both step back, and take turns. */
  async #lostTheRace(name: string): Promise<boolean> {
    const { occupancy, otherRouters, compareNotes } = this.#reservations;
    const room = (): number => (this.#fleet.builders.get(name)?.maxBuilds ?? 0) - occupancy.buildsOn(name);
    if (room() >= otherRouters.length) return false;
    await compareNotes?.();
    return room() < 0;
  }

  #review(): void {
    clearTimeout(this.#timer);
    for (const reservation of this.#isLeaving() ? this.#waiters.keys() : []) {
      if (!reservation.resumeOn) this.#refuse(reservation, groupHasLeft);
    }
    if (this.#waiters.size === 0) return;
    const [now, fleet] = [Date.now(), this.snapshot()];
    const verdicts = schedule(this.#reservations.occupancy.waiting, fleet, now);
    // Places first, or a target could be refused just as the next of its run sets to work.
    for (const [reservation, verdict] of verdicts) {
      const waiter = this.#waiters.get(reservation);
      if (!('builder' in verdict) || !waiter?.go(verdict)) continue;
      this.#waiters.delete(reservation);
      waiter.request.onWait(undefined);
    }
    for (const [reservation, verdict] of verdicts) {
      const waiter = this.#waiters.get(reservation);
      if (waiter && !('builder' in verdict))
        this.#keepWaiting(reservation, waiter, verdict, now - fleet.queueTimeoutMs);
    }
    this.#timer = setTimeout(() => this.#review(), reviewEveryMs).unref();
  }

  #keepWaiting(reservation: Reservation, waiter: Waiter, wait: Wait, tooEarly: number): void {
    if (waiter.since <= tooEarly && !waiter.request.waitsOn?.()) {
      const message = describeTimeout(wait, this.#routing().queueTimeout);
      return this.#refuse(reservation, new GrpcError(Code.unavailable, message));
    }
    if (waiter.since <= tooEarly) waiter.since = Date.now();
    waiter.wait = { ...wait, until: wait.until + waiter.since - reservation.since };
    waiter.request.onWait(waiter.wait);
  }

  #refuse(reservation: Reservation, error: Error): void {
    this.#waiters.get(reservation)?.refuse(error);
    this.#waiters.delete(reservation);
  }

  #remove(reservation: Reservation): void {
    this.#reservations.remove(reservation);
    this.#review();
  }
}
