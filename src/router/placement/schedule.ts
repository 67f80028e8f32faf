import type { Claim } from './occupancy.ts';
import { place, placeErrand, type Request, type Snapshot, type Verdict } from './place.ts';

/** A build's claim on the pool, from its arrival to its end. Routers show each other theirs. */
export interface Ticket extends Request, Claim {
  id: string;
  /** Lower turns go first. Fixed on arrival, so that all routers see one order. */
  turn: number;
}

/** A repo's builds take one turn each, so a newcomer waits for one build of a busy repo, not for all of them. */
export function turnFor(key: string, waiting: Iterable<Ticket>, running: boolean): number {
  let current = Infinity;
  let afterOwn = 0;
  for (const ticket of waiting) {
    current = Math.min(current, ticket.turn);
    if (ticket.key === key) afterOwn = Math.max(afterOwn, ticket.turn + 1);
  }
  return Math.max((current === Infinity ? 0 : current) + (running ? 1 : 0), afterOwn);
}

const inTurn = (a: Ticket, b: Ticket): number => a.turn - b.turn || a.since - b.since || (a.id < b.id ? -1 : 1);

/**
 * A verdict for each waiting ticket. Each router works this out for all the tickets that it knows of and acts on its
 * own, so it leaves a free place alone when another router's build is next.
 */
export function schedule(waiting: Iterable<Ticket>, fleet: Snapshot, now: number): Map<Ticket, Verdict> {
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

  const verdicts = new Map<Ticket, Verdict>();
  const decide = (ticket: Ticket, maySpill: boolean): boolean => {
    const verdict = ticket.errand ? placeErrand(ticket, fleet) : place(ticket, afterThoseAhead, now);
    verdicts.set(ticket, verdict);
    if (ticket.errand || !('builder' in verdict)) return true;
    if (verdict.placement === 'spill' && !maySpill) return false;
    count(started, verdict.builder);
    if (verdict.placement !== 'new' && verdict.placement !== 'moved') return true;
    settled.set(ticket.key, verdict.home);
    count(newRepos, verdict.home);
    return true;
  };
  // A spill that took a resident's place would make that one spill too, until every build ran cold and none caught up.
  const spills = [...waiting].sort(inTurn).filter((ticket) => !decide(ticket, false));
  for (const ticket of spills) decide(ticket, true);
  return verdicts;
}

export function buildsByBuilder(tickets: readonly Ticket[]): Map<string, number> {
  const builds = new Map<string, number>();
  for (const { builder, errand } of tickets)
    if (builder && !errand) builds.set(builder, (builds.get(builder) ?? 0) + 1);
  return builds;
}
