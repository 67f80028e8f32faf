/** The product's own decisions, wired as the router's dispatcher and upkeep and the controller's reconciler wire them. */
import { durationMs } from '../../src/api/duration.ts';
import { routingSchema } from '../../src/api/routing.ts';
import { autoscale, type ScalingHistory } from '../../src/controller/decisions/autoscaler.ts';
import { limits } from '../../src/api/router-limits.ts';
import { newHomeFor, wantedBy, type Snapshot } from '../../src/router/placement/place.ts';
import { schedule, turnFor, type Reservation } from '../../src/router/placement/schedule.ts';
import {
  isActive,
  overloadedBuilders,
  pressureAfter,
  pressureAfterShedding,
  shed,
} from '../../src/router/placement/shed.ts';
import { RouteBook, type Route } from '../../src/router/routes/route-book.ts';
import { assumptions, day, minute, second } from './assumptions.ts';
import type { Machines, Run } from './machines.ts';
import { Saves } from './saves.ts';
import type { Policy } from './simulate.ts';
import type { Build, Moment, Repo } from './trace.ts';

const routing = routingSchema.parse({});
const [waitForHomeMs, queueTimeoutMs] = [routing.waitForHome, routing.queueTimeout].map(durationMs);
const routers = 2;
const upkeepEveryMs = 5 * second;

interface Options {
  /** Between zero and the trace's size. Without it, the pool has the trace's size. */
  autoscaling?: boolean;
  /** A repo that is moved on purpose takes its cache along. */
  handOver?: boolean;
  /** Cache mounts are saved to a bucket, and restored from it. */
  saves?: boolean;
  /** As `routing.retries`. Without it, the client asks again for a build that was lost, however often. */
  retries?: number;
}

export const pool =
  (options: Options = {}): Policy =>
  (machines) =>
    new Pool(machines, options);

class Pool {
  readonly #machines: Machines;
  readonly #options: Options;
  readonly #routes = new RouteBook(() => 14 * day);
  readonly #repos = new Map<string, Repo>();
  /** Keys by home. */
  readonly #residents = new Map<string, Set<string>>();
  readonly #waiting = new Map<Reservation, Build>();
  readonly #copiedAt = new Map<string, number>();
  readonly saves: Saves | undefined;
  #arrivals = 0;
  #pressure = new Map<string, number>();
  #scaling: ScalingHistory | undefined;
  #wanted: number | undefined;
  #busyAt = 0;
  #now = 0;

  constructor(machines: Machines, options: Options) {
    [this.#machines, this.#options] = [machines, options];
    const save = ({ key, builder }: Route, previous?: Route) => {
      this.#residents.get(previous?.builder)?.delete(key);
      this.#residents.set(builder, (this.#residents.get(builder) ?? new Set()).add(key));
    };
    this.#routes.store = { healthy: true, save, remove() {} };
    const parts = { machines, repos: this.#repos, homeOf: (key: string) => this.#routes.get(key)?.builder };
    if (options.saves) this.saves = new Saves({ ...parts, patienceMs: waitForHomeMs });
  }

  step({ now, size, arrivals }: Moment, ended: Run[]) {
    this.#now = now;
    const { homes } = this.#machines.scale;
    this.#scale(size, now);
    if (this.#options.handOver && this.#machines.scale.homes < homes) this.#evacuate();
    const turnedAway = arrivals.filter((build) => !this.#admit(build, now));
    if (now % upkeepEveryMs === 0) this.#relieve(now);
    const refused = [...turnedAway, ...this.#review(now)];
    this.saves?.advance(ended, now);
    return refused;
  }

  #snapshot(): Snapshot {
    const { ring, members, occupancy } = this.#machines;
    return {
      ring,
      builders: members,
      buildsOn: occupancy.buildsOn,
      buildersRunning: occupancy.buildersRunning,
      vacant: occupancy.vacant,
      reposOn: (name) => this.#routes.reposOn(name),
      homeOf: (key) => this.#routes.get(key),
      recording: this.#routes.recording,
      handingOver: (key) => this.#copiedAt.get(key) > this.#now,
      waitForHomeMs,
      queueTimeoutMs,
    };
  }

  #admit(build: Build, now: number) {
    if (this.#waiting.size >= routers * limits.queue) return false;
    const { retries } = this.#options;
    const lost = retries === undefined ? undefined : build.lost;
    if (lost?.length > retries) return false;
    const { key } = build.repo;
    this.#repos.set(key, build.repo);
    const running = this.#machines.occupancy.buildersRunning(key).length > 0;
    const turn = lost ? -1 : turnFor(key, this.#waiting.keys(), running);
    this.#waiting.set({ id: `${++this.#arrivals}`.padStart(9), key, since: now, turn, lost }, build);
    return true;
  }

  /** Gives the builds that are refused. */
  #review(now: number) {
    const { members, all } = this.#machines;
    const refused = [];
    this.#wanted = undefined;
    if (this.#waiting.size === 0) return refused;
    for (const [reservation, verdict] of schedule(this.#waiting.keys(), this.#snapshot(), now)) {
      const build = this.#waiting.get(reservation);
      if ('builder' in verdict) {
        this.#routes.noteBuild(reservation.key, verdict.home, now);
        const machine = members.get(verdict.builder);
        const waitMs = this.saves?.provide(build.repo, machine, verdict.placement === 'spill', now);
        this.#machines.start(build, machine, now, { waitMs, atHome: verdict.builder === verdict.home });
      } else if (now - reservation.since >= queueTimeoutMs) {
        refused.push(build);
      } else {
        if (wantedBy(verdict)) this.#wanted = Math.max(this.#wanted ?? 0, all.indexOf(verdict.home));
        continue;
      }
      this.#waiting.delete(reservation);
    }
    return refused;
  }

  #relieve(now: number) {
    this.#pressure = pressureAfter(this.#pressure, this.#snapshot(), upkeepEveryMs);
    for (const builder of overloadedBuilders(this.#pressure)) {
      this.#pressure.set(builder, pressureAfterShedding);
      const residents = [...(this.#residents.get(builder) ?? [])].map((key) => ({
        ...this.#routes.get(key),
        cacheMountBytes: this.#repos.get(key).cacheMountBytes,
      }));
      const move = shed(residents, this.#pressure, this.#snapshot(), now);
      if (move) this.#move(move.key, move.to);
    }
  }

  #evacuate() {
    const fleet = this.#snapshot();
    const willReturn = this.#options.autoscaling && (!this.#machines.ephemeral || this.#options.saves);
    const follows = (route: Route) => !willReturn || isActive(route, this.#now);
    for (const { key } of this.#routes.all.filter((route) => !fleet.builders.has(route.builder) && follows(route))) {
      const to = newHomeFor(key, fleet);
      if (to) this.#move(key, to);
    }
  }

  #move(key: string, to: string) {
    const route = this.#routes.get(key);
    this.#routes.save({ ...route, builder: to });
    const from = this.#machines.all.find(({ name }) => name === route.builder);
    if (!this.#options.handOver || !from.caches.has(key)) return;
    this.#machines.members.get(to).addCopy(key, from.caches.get(key));
    this.#copiedAt.set(key, this.#now + assumptions.copyMs);
  }

  #scale(size: number, now: number) {
    const machines = this.#machines;
    if (!this.#options.autoscaling) return machines.resize({ awake: size, homes: size }, now);
    const [running, waiting] = [machines.occupancy.running, this.#waiting.size];
    if (running + waiting > 0) this.#busyAt = now;
    const policy = { minReplicas: 0, maxReplicas: size, idleTimeoutMs: 15 * minute, maxBuilds: assumptions.maxBuilds };
    const demand = { running, waiting, wantedOrdinal: this.#wanted, idleMs: now - this.#busyAt, partial: false };
    const { scale, history } = autoscale(policy, { scale: machines.scale, demand, history: this.#scaling }, now);
    this.#scaling = history;
    machines.resize(scale, now);
  }
}
