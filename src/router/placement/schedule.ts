import type { Occupant } from './occupancy.ts';
import { place, placeInternal, type Request, type Snapshot, type Verdict } from './place.ts';

/** A build's place in the queue, and then on a builder. Routers show each other theirs. */
export interface Reservation extends Request, Occupant {
  id: string;
  /** Lower turns go first. Fixed on arrival, so that all routers see one order. */
  turn: number;
}

/** A repo's builds take one turn each, so a newcomer waits for one build of a busy repo, not for all of them. */
export function turnFor(key: string, waiting: Iterable<Reservation>, running: boolean): number {
  let current = Infinity;
  let afterOwn = 0;
  for (const reservation of waiting) {
    current = Math.min(current, reservation.turn);
    if (reservation.key === key) afterOwn = Math.max(afterOwn, reservation.turn + 1);
  }
  return Math.max((current === Infinity ? 0 : current) + (running ? 1 : 0), afterOwn);
}

const inTurn = (a: Reservation, b: Reservation): number =>
  a.turn - b.turn || a.since - b.since || (a.id < b.id ? -1 : 1);

/**
 * A verdict for each waiting reservation. Each router works this out for all the reservations that it knows of and acts on its
 * own, so it leaves a free place alone when another router's build is next.
 */
export function schedule(waiting: Iterable<Reservation>, fleet: Snapshot, now: number): Map<Reservation, Verdict> {
  const started = new Map<string, number>();
  const settled = new Map<string, string>();
  const newRepos = new Map<string, number>();
  const count = (counts: Map<string, number>, name: string): unknown => counts.set(name, (counts.get(name) ?? 0) + 1);
  const afterThoseAhead: Snapshot = {
    ...fleet,
    buildsOn: (name) => fleet.buildsOn(name) + (started.get(name) ?? 0),
    reposOn: (name) => fleet.reposOn(name) + (newRepos.get(name) ?? 0),
    homeOf: (key) => {
      const builder = settled.get(key);
      return builder ? { builder, pinned: false } : fleet.homeOf(key);
    },
  };

  const verdicts = new Map<Reservation, Verdict>();
  const decide = (reservation: Reservation, maySpill: boolean): boolean => {
    const verdict = reservation.internal ? placeInternal(reservation, fleet) : place(reservation, afterThoseAhead, now);
    verdicts.set(reservation, verdict);
    if (reservation.internal || !('builder' in verdict)) return true;
    if (verdict.placement === 'spill' && !maySpill) return false;
    count(started, verdict.builder);
    if (verdict.placement !== 'new' && verdict.placement !== 'moved') return true;
    settled.set(reservation.key, verdict.home);
    count(newRepos, verdict.home);
    return true;
  };
  // A spill that took a resident's place would make that one spill too, until every build ran cold and none caught up.
  const spills = [...waiting].sort(inTurn).filter((reservation) => !decide(reservation, false));
  for (const reservation of spills) decide(reservation, true);
  return verdicts;
}

export function buildsByBuilder(entries: readonly Reservation[]): Map<string, number> {
  const builds = new Map<string, number>();
  for (const { builder, internal } of entries)
    if (builder && !internal) builds.set(builder, (builds.get(builder) ?? 0) + 1);
  return builds;
}
