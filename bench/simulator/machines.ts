/** The builders, their caches and the builds that they run: all that is not a decision. */
import type { Presence } from '../../src/api/pool-view.ts';
import type { Scale } from '../../src/controller/decisions/autoscaler.ts';
import { Occupancy, type Occupant } from '../../src/router/placement/occupancy.ts';
import { Ring } from '../../src/router/fleet/ring.ts';
import { assumptions, second, successorHasNodeMs, type Scenario } from './assumptions.ts';
import type { Build } from './trace.ts';

export interface Run extends Occupant {
  build: Build;
  machine: Machine;
  /** After any wait for a restore. */
  startedAt: number;
  warm: boolean;
  restored: boolean;
  atHome: boolean;
}

/** A repo's cache on one disk. */
export interface Copy {
  /** No other copy has the same. */
  record: string;
  lastUsedAt: number;
  /** How many builds have changed it, on any builder. */
  builds: number;
  /** As `planSave` takes them. */
  listings: string[];
  /** It came from the bucket, and no build has ended on it yet. */
  restored?: boolean;
  readyAt?: number;
}

/** It is a `BuilderState` too. */
export class Machine {
  readonly name: string;
  readonly maxBuilds = assumptions.maxBuilds;
  readonly runs = new Set<Run>();
  /** By repo's key, the one used longest ago first. A volume outlives a scale-in. */
  readonly caches = new Map<string, Copy>();
  /** The keys of the repos that it is saving. */
  readonly saving = new Set<string>();
  presence: Presence = 'up';
  since = 0;
  upAt = 0;
  #records = 0;

  constructor(ordinal: number) {
    this.name = `web-builder-${ordinal}`;
  }

  /** In place of any that it has. */
  addCopy(key: string, { lastUsedAt, builds }: Pick<Copy, 'lastUsedAt' | 'builds'>) {
    return this.#store(key, { record: `${this.name}/${++this.#records}`, lastUsedAt, builds, listings: [] });
  }

  noteBuild(key: string, now: number) {
    const copy = this.caches.get(key) ?? this.addCopy(key, { lastUsedAt: now, builds: 0 });
    this.#store(key, Object.assign(copy, { lastUsedAt: now, builds: copy.builds + 1, restored: false }));
  }

  #store(key: string, copy: Copy) {
    this.caches.delete(key);
    this.caches.set(key, copy);
    if (this.caches.size > assumptions.cachesPerVolume) this.caches.delete(this.caches.keys().next().value);
    return copy;
  }

  become(presence: Presence, now: number, upInMs = Infinity) {
    [this.presence, this.since, this.upAt] = [presence, now, now + upInMs];
  }
}

/** Hashing every waiting build's key every second would be most of a simulation's work. */
class RememberingRing extends Ring {
  readonly #choices = new Map<string, string[]>();

  override choicesFor(key: string) {
    if (!this.#choices.has(key)) this.#choices.set(key, super.choicesFor(key));
    return this.#choices.get(key);
  }
}

export class Machines {
  readonly all: Machine[] = [];
  /** Those that may be homes. */
  members = new Map<string, Machine>();
  ring: Ring;
  scale: Scale = { awake: 0, homes: 0 };
  readonly occupancy = new Occupancy<Run>();
  readonly ephemeral: boolean;
  /** Those whose pods go once they have finished their builds and saves, and when their nodes go regardless. */
  readonly leaving = new Map<Machine, number>();

  readonly #coldFactor: number;
  readonly #endingAt = new Map<number, Run[]>();
  #nextUpAt = 0;
  /** Those that a rollout has yet to replace. It takes the last first. */
  #outdated: Machine[] = [];

  constructor({ builders, coldFactor, ephemeral }: Scenario) {
    [this.#coldFactor, this.ephemeral] = [coldFactor, ephemeral];
    this.resize({ awake: builders, homes: builders }, -assumptions.startMs);
  }

  /** Those that cost money: they start, serve or drain. */
  get powered() {
    const drains = (machine: Machine) => machine.runs.size > 0 || this.leaving.has(machine);
    return this.all.filter((machine, ordinal) => ordinal < this.scale.awake || drains(machine)).length;
  }

  resize({ awake, homes }: Scale, now: number) {
    const before = this.scale;
    if (awake === before.awake && homes === before.homes) return;
    this.scale = { awake, homes };
    while (this.all.length < homes) this.all.push(new Machine(this.all.length));
    for (const [ordinal, machine] of this.all.entries()) {
      if (ordinal >= awake) machine.become(ordinal < homes ? 'asleep' : 'draining', now);
      else if (ordinal >= before.awake) this.#wake(machine, ordinal < before.homes ? 'waking' : 'down', now);
      const stops = ordinal >= awake && ordinal < before.awake;
      if (stops && this.ephemeral && !this.leaving.has(machine)) this.leaving.set(machine, Infinity);
    }
    this.members = new Map(this.all.slice(0, homes).map((machine) => [machine.name, machine]));
    this.#survey();
    if (homes !== before.homes) this.ring = new RememberingRing([...this.members.keys()]);
  }

  /** It takes its place now, and begins `waitMs` later. */
  start(build: Build, machine: Machine, now: number, { waitMs = 0, atHome = false } = {}) {
    const { key } = build.repo;
    const copy = machine.caches.get(key);
    const [warm, restored] = [copy !== undefined, copy?.restored === true];
    const run = { key, builder: machine.name, build, machine, startedAt: now + waitMs, warm, restored, atHome };
    const afterRestore = 1 + (this.#coldFactor - 1) * assumptions.shareOfColdLeftAfterRestore;
    const factor = restored ? afterRestore : warm ? 1 : this.#coldFactor;
    const endsAt = now + Math.ceil((waitMs + build.warmMs * factor) / second) * second;
    if (!this.#endingAt.has(endsAt)) this.#endingAt.set(endsAt, []);
    this.#endingAt.get(endsAt).push(run);
    machine.runs.add(run);
    this.occupancy.put(run);
  }

  /** Gives the runs that end now. */
  advance(now: number) {
    if (now >= this.#nextUpAt) {
      for (const machine of this.all) if (machine.upAt <= now) machine.become('up', now);
      this.#survey();
    }
    const ended = (this.#endingAt.get(now) ?? []).filter((run) => run.machine.runs.delete(run));
    this.#endingAt.delete(now);
    for (const { machine, build } of ended) machine.noteBuild(build.repo.key, now);
    for (const run of ended) this.occupancy.remove(run);
    return ended;
  }

  /** Gives the runs that are lost. */
  fail(ordinal: number, losesVolume: boolean, now: number) {
    const machine = this.all[ordinal];
    if (machine?.presence !== 'up') return [];
    return this.#stop(machine, losesVolume, now, assumptions.outageMs);
  }

  /** Gives the runs that are lost now. */
  reclaim(ordinal: number, hasNotice: boolean, now: number) {
    const machine = this.all[ordinal];
    if (machine?.presence !== 'up') return [];
    if (!hasNotice) return this.#loseNode(machine, now);
    this.#drain(machine, now, assumptions.spotNoticeMs);
    return [];
  }

  /** Gives the runs that have outlasted their node's notice. */
  endNotices(now: number) {
    return [...this.leaving].flatMap(([machine, goesAt]) => (goesAt <= now ? this.#loseNode(machine, now) : []));
  }

  beginRollout() {
    this.#outdated = this.all.slice(0, this.scale.awake);
  }

  /** Comes after the policy's step, which may begin a save that a builder has to stay for. */
  stopDrained(now: number) {
    for (const machine of this.leaving.keys()) {
      if (machine.runs.size + machine.saving.size === 0) this.#stop(machine, this.ephemeral, now, assumptions.startMs);
    }
    if (this.#outdated.length === 0) return;
    const awake = this.all.slice(0, this.scale.awake);
    const next = awake.every(({ presence }) => presence === 'up') ? this.#outdated.pop() : undefined;
    if (awake.includes(next)) this.#drain(next, now, Infinity);
  }

  #drain(machine: Machine, now: number, withinMs: number) {
    this.leaving.set(machine, now + withinMs);
    machine.become('draining', now);
    this.#survey();
  }

  /** That calls off a drain, but not a node's notice. */
  #wake(machine: Machine, presence: Presence, now: number) {
    if (this.leaving.get(machine) < Infinity) return machine.become('draining', now);
    this.leaving.delete(machine);
    machine.become(presence, now, assumptions.startMs);
  }

  #loseNode(machine: Machine, now: number) {
    return this.#stop(machine, true, now, successorHasNodeMs + assumptions.startMs);
  }

  #stop(machine: Machine, losesDisk: boolean, now: number, backInMs: number) {
    const lost = [...machine.runs];
    machine.runs.clear();
    machine.saving.clear();
    this.leaving.delete(machine);
    for (const run of lost) this.occupancy.remove(run);
    if (losesDisk) machine.caches.clear();
    if (this.all.indexOf(machine) < this.scale.awake) machine.become('down', now, backInMs);
    this.#survey();
    return lost;
  }

  #survey() {
    this.occupancy.survey(this.members);
    this.#nextUpAt = Math.min(...this.all.map(({ upAt }) => upAt));
  }
}
