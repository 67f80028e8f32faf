/** The builders, their caches and the builds that they run: all that is not a decision. */
import type { Presence } from '../../src/api/pool-view.ts';
import type { Scale } from '../../src/controller/decisions/autoscaler.ts';
import { Occupancy, type Occupant } from '../../src/router/placement/occupancy.ts';
import { Ring } from '../../src/router/fleet/ring.ts';
import { assumptions, second, type Scenario } from './assumptions.ts';
import type { Build } from './trace.ts';

export interface Run extends Occupant {
  build: Build;
  machine: Machine;
  startedAt: number;
  warm: boolean;
}

/** It is a `BuilderState` too. */
export class Machine {
  readonly name: string;
  readonly maxBuilds = assumptions.maxBuilds;
  readonly runs = new Set<Run>();
  /** Repos' keys, the one used longest ago first. The volume outlives a scale-in. */
  readonly caches = new Set<string>();
  presence: Presence = 'up';
  since = 0;
  upAt = 0;

  constructor(ordinal: number) {
    this.name = `web-builder-${ordinal}`;
  }

  store(key: string) {
    this.caches.delete(key);
    this.caches.add(key);
    if (this.caches.size > assumptions.cachesPerVolume) this.caches.delete(this.caches.values().next().value);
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

  readonly #coldFactor: number;
  readonly #endingAt = new Map<number, Run[]>();
  #nextUpAt = 0;

  constructor({ builders, coldFactor }: Scenario) {
    this.#coldFactor = coldFactor;
    this.resize({ awake: builders, homes: builders }, -assumptions.startMs);
  }

  /** Those that cost money: they start, serve or drain. */
  get powered() {
    return this.all.filter((machine, ordinal) => ordinal < this.scale.awake || machine.runs.size > 0).length;
  }

  resize({ awake, homes }: Scale, now: number) {
    const before = this.scale;
    if (awake === before.awake && homes === before.homes) return;
    this.scale = { awake, homes };
    while (this.all.length < homes) this.all.push(new Machine(this.all.length));
    for (const [ordinal, machine] of this.all.entries()) {
      if (ordinal >= awake) machine.become(ordinal < homes ? 'asleep' : 'draining', now);
      else if (ordinal >= before.awake)
        machine.become(ordinal < before.homes ? 'waking' : 'down', now, assumptions.startMs);
    }
    this.members = new Map(this.all.slice(0, homes).map((machine) => [machine.name, machine]));
    this.#survey();
    if (homes !== before.homes) this.ring = new RememberingRing([...this.members.keys()]);
  }

  start(build: Build, machine: Machine, now: number) {
    const { key } = build.repo;
    const run = { key, builder: machine.name, build, machine, startedAt: now, warm: machine.caches.has(key) };
    const endsAt = now + Math.ceil((build.warmMs * (run.warm ? 1 : this.#coldFactor)) / second) * second;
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
    for (const { machine, build } of ended) machine.store(build.repo.key);
    for (const run of ended) this.occupancy.remove(run);
    return ended;
  }

  /** Gives the runs that are lost. */
  fail(ordinal: number, losesVolume: boolean, now: number) {
    const machine = this.all[ordinal];
    if (machine?.presence !== 'up') return [];
    const lost = [...machine.runs];
    machine.runs.clear();
    for (const run of lost) this.occupancy.remove(run);
    if (losesVolume) machine.caches.clear();
    machine.become('down', now, assumptions.outageMs);
    this.#survey();
    return lost;
  }

  #survey() {
    this.occupancy.survey(this.members);
    this.#nextUpAt = Math.min(...this.all.map(({ upAt }) => upAt));
  }
}
