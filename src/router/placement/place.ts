import type { Placement } from '../../api/pool-view.ts';
import { minimum } from '../../util/minimum.ts';
import type { BuilderState } from '../fleet/fleet.ts';
import type { Ring } from '../fleet/ring.ts';
import type { Home } from '../routes/route-book.ts';

export interface Snapshot {
  ring: Ring;
  builders: ReadonlyMap<string, BuilderState>;
  /** Across all routers. */
  buildsOn: (builder: string) => number;
  /** Where a repo's builds run now, across all routers. */
  buildersRunning: (key: string) => readonly string[];
  /** Every builder that has room, and perhaps some that no longer have. */
  vacant: Iterable<string>;
  reposOn: (builder: string) => number;
  homeOf: (key: string) => Home | undefined;
  /** Whether a home that we choose now can be recorded. If not, only the ring keeps routers in agreement. */
  recording: boolean;
  /** Whether the repo's cache mounts are on their way to a new home. */
  handingOver?: (key: string) => boolean;
  waitForHomeMs: number;
  queueTimeoutMs: number;
}

export interface Request {
  key: string;
  since: number;
  /** The builders that this build has lost. */
  lost?: string[];
  /** It has begun on this builder, and gave its place back while it was idle. */
  resumeOn?: string;
}

export interface Go {
  builder: string;
  placement: Placement;
  home: string;
}

export interface Wait {
  /** `home`: others have room, but are cold. `room`: all that run are full. `builder`: none runs. `client`: it is at its limit. */
  waitFor: 'home' | 'room' | 'builder' | 'hand-over' | 'resume' | 'client';
  home?: BuilderState;
  /** The client's. */
  maxBuilds?: number;
  until: number;
}

export type Verdict = Go | Wait;

/** Three are enough to even out the load, and few enough that routers with the same records choose alike. */
const candidatesForNewRepo = 3;

/** Past its ring choices a build runs cold anywhere, so it is enough to compare this many builders. */
const candidatesPastTheRing = 16;

/** In units of `waitForHome`: how long a build holds out for its home or its second choice, where it may be warm. */
const waitsBeforeAnyBuilder = 4;

/** Where a build goes now, or what it waits for. */
export function place(request: Request, fleet: Snapshot, now: number): Verdict {
  if (request.resumeOn) return resume(request, request.resumeOn, fleet, now);
  if (!request.lost) return choose(request, fleet, now);
  // A builder that is back already may end the build as it did before. It is still better than none.
  const elsewhere = choose(request, without(request.lost, fleet), now);
  const anywhere = 'builder' in elsewhere ? elsewhere : choose(request, fleet, now);
  return 'builder' in anywhere ? anywhere : elsewhere;
}

/** As if these had been down for so long that no build waits for them. */
function without(names: string[], fleet: Snapshot): Snapshot {
  const builders = new Map(fleet.builders);
  for (const builder of names.flatMap((name) => builders.get(name) ?? [])) {
    builders.set(builder.name, { ...builder, presence: 'down', since: 0 });
  }
  return { ...fleet, builders };
}

/** It cannot go elsewhere, also from a builder that drains. In the end it goes on regardless, rather than fail. */
function resume({ since }: Request, name: string, fleet: Snapshot, now: number): Verdict {
  const [builder, until] = [fleet.builders.get(name), since + fleet.queueTimeoutMs];
  const isFull = builder && builder.presence !== 'down' && fleet.buildsOn(name) >= builder.maxBuilds;
  if (isFull && now < until) return { waitFor: 'resume', home: builder, until };
  return { builder: name, home: name, placement: 'home' };
}

function choose(request: Request, fleet: Snapshot, now: number): Verdict {
  const copyWaitEnds = request.since + Math.min(fleet.waitForHomeMs, fleet.queueTimeoutMs);
  if (now < copyWaitEnds && fleet.handingOver?.(request.key)) return { waitFor: 'hand-over', until: copyWaitEnds };

  const choices = fleet.ring.choicesFor(request.key);
  const recorded = fleet.homeOf(request.key);
  const keepsItsHome = recorded && (recorded.pinned || fleet.builders.has(recorded.builder));
  if (!keepsItsHome && fleet.recording) {
    const builder = leastLoaded(choices.slice(0, candidatesForNewRepo), fleet) ?? withRoom(choices, fleet);
    return builder ? { builder, home: builder, placement: recorded ? 'moved' : 'new' } : queue(request, fleet);
  }

  const name = keepsItsHome ? recorded.builder : (choices[0] ?? '');
  const home = fleet.builders.get(name);
  if (hasRoom(home, fleet)) {
    const moved = recorded !== undefined && (recorded.lastHome ?? recorded.builder) !== name;
    return { builder: name, home: name, placement: moved ? 'moved' : 'home' };
  }

  if (home?.presence === 'up') return spill(request, home, choices, fleet, now);

  const builder = withRoom(choices, fleet);
  if (!builder) return { ...queue(request, fleet), home };

  // Leaving at once would trade a short wait for a cold build. But a cold build is better than a refused one.
  const until = home ? Math.min(patienceEnds(request, home, fleet), request.since + fleet.queueTimeoutMs) : now;
  if (now < until) return { waitFor: 'home', home, until };
  return { builder, home: name, placement: 'failover' };
}

/** The builder that the autoscaler must wake for a build, and keep however long it takes to start. */
export function wantedBy({ home }: Wait): BuilderState | undefined {
  return home?.presence === 'asleep' || home?.presence === 'waking' ? home : undefined;
}

/** For a home that is full. A cold build holds its place for longer, so spilling freely would fill the whole pool. */
function spill(request: Request, home: BuilderState, choices: string[], fleet: Snapshot, now: number): Verdict {
  const to = (builder: string): Go => ({ builder, home: home.name, placement: 'spill' });
  const isOpen = (name: string): boolean => hasRoom(fleet.builders.get(name), fleet);
  // It has spilled there already, so waiting would gain nothing.
  const warm = minimum(fleet.buildersRunning(request.key).filter(isOpen), fleet.buildsOn);
  if (warm) return to(warm);

  const second = choices.find((name) => name !== home.name && fleet.builders.get(name)?.presence === 'up');
  const secondIsOpen = second !== undefined && isOpen(second);
  if (!secondIsOpen && openBuilders(fleet, 1).length === 0) return { ...queue(request, fleet), home };

  const patience = fleet.waitForHomeMs * (secondIsOpen ? 1 : waitsBeforeAnyBuilder);
  const until = request.since + Math.min(patience, fleet.queueTimeoutMs);
  const builder = now < until ? undefined : withRoom(choices, fleet);
  return builder ? to(builder) : { waitFor: 'home', home, until };
}

function patienceEnds(request: Request, home: BuilderState, { waitForHomeMs, queueTimeoutMs }: Snapshot): number {
  const earlier = Math.min(request.since, home.since);
  switch (home.presence) {
    case 'up':
    case 'asleep':
      return request.since + waitForHomeMs;
    case 'waking':
      // It may need a node. Those that woke with it must not take its build by being a little faster.
      return earlier + Math.max(waitForHomeMs, queueTimeoutMs / 2);
    case 'draining':
    case 'down':
      // A home that has been away for longer than the wait is not just restarting, and holds nobody up.
      return earlier + waitForHomeMs;
  }
}

function hasRoom(builder: BuilderState | undefined, fleet: Snapshot): builder is BuilderState & { presence: 'up' } {
  return builder?.presence === 'up' && fleet.buildsOn(builder.name) < builder.maxBuilds;
}

/** For a repo that moves without a build, and so needs no room now. */
export function newHomeFor(key: string, fleet: Snapshot): string | undefined {
  const up = (names: Iterable<string>): string[] =>
    [...names].filter((name) => fleet.builders.get(name)?.presence === 'up');
  const candidates = up(fleet.ring.choicesFor(key).slice(0, candidatesForNewRepo));
  return minimum(candidates.length > 0 ? candidates : up(fleet.builders.keys()), fleet.reposOn);
}

/** Ties go to the earlier choice. */
function leastLoaded(names: string[], fleet: Snapshot): string | undefined {
  const open = names.filter((name) => hasRoom(fleet.builders.get(name), fleet));
  return minimum(open, fleet.reposOn);
}

/** In the ring's order, so that a repo always spills to the same builder, which warms too. */
function withRoom(choices: string[], fleet: Snapshot): string | undefined {
  const chosen = choices.find((name) => hasRoom(fleet.builders.get(name), fleet));
  return chosen ?? minimum(openBuilders(fleet, candidatesPastTheRing).sort(), fleet.buildsOn);
}

/** Stops at `limit`, so that it costs a large pool no more than a small one. */
function openBuilders(fleet: Snapshot, limit: number): string[] {
  const open: string[] = [];
  for (const name of fleet.vacant) if (hasRoom(fleet.builders.get(name), fleet) && open.push(name) === limit) break;
  return open;
}

function someBuilderUp({ builders }: Snapshot): string | undefined {
  for (const { name, presence } of builders.values()) if (presence === 'up') return name;
  return undefined;
}

function queue(request: Request, fleet: Snapshot): Wait {
  return { waitFor: someBuilderUp(fleet) ? 'room' : 'builder', until: request.since + fleet.queueTimeoutMs };
}

/** An internal build is a client's own chore: it reads a remote bake file, say. It takes no place, and any builder will do. */
export function placeInternal(request: Request, fleet: Snapshot): Verdict {
  const choices = fleet.ring.choicesFor(request.key);
  const builder = choices.find((name) => fleet.builders.get(name)?.presence === 'up') ?? someBuilderUp(fleet);
  return builder ? { builder, home: builder, placement: 'home' } : queue(request, fleet);
}
