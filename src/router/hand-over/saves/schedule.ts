/** Which repos wait to be saved, and from when. */
import { LRUCache } from 'lru-cache';
import type { Saves } from '../../../api/route.ts';
import { backoffMs } from '../../../util/timing.ts';

const maxRepos = 10_000;
const afterFailure = { firstMs: 2000, maxMs: 600_000 };
/** A save that keeps giving way to builds then takes a tenth of the time at most. */
const restPerMs = 9;
const noRestBelowMs = 2000;

export interface Debt {
  key: string;
  /** When the last build passed whose mounts are not saved. */
  builtAt?: number;
  /** The builder on which mounts were emptied, if the bucket has yet to hear of that. */
  emptiedOn?: string;
  /** The last save was not all that it should have been, so this one does not wait for `saveEvery`. */
  isUrgent?: boolean;
  notBefore?: number;
  failures?: number;
}

interface Try {
  failed: boolean;
  /** The bucket had lost a part of an earlier save. */
  foundLoss?: boolean;
  tookMs: number;
}

export class Schedule {
  readonly #debts = new LRUCache<string, Debt>({ max: maxRepos });

  /** Those that have waited longest come first. */
  get debts(): Debt[] {
    return [...this.#debts.rvalues()] as Debt[];
  }

  owe(debt: Debt): void {
    const known = this.#debts.peek(debt.key);
    if (known) Object.assign(known, debt);
    else this.#debts.set(debt.key, debt);
  }

  /** Takes it off the list, so that a build which ends meanwhile owes anew. */
  take({ key }: Debt): void {
    this.#debts.delete(key);
  }

  /** For a try that has not done all. What has been owed since stays. */
  giveBack(debt: Debt, { failed, foundLoss, tookMs }: Try, now: number): void {
    // A loss leaves a mount with no save, so the next try is soon, unless the bucket keeps losing what it is sent.
    const failures = failed || foundLoss ? (debt.failures ?? 0) + 1 : 0;
    const restMs = failures > 0 ? backoffMs(failures, afterFailure) : tookMs < noRestBelowMs ? 0 : restPerMs * tookMs;
    const isUrgent = foundLoss || (failed && debt.isUrgent);
    this.owe({ ...debt, isUrgent, ...this.#debts.peek(debt.key), failures, notBefore: now + restMs });
  }
}

/** `paid`: another router's save came after the build. */
export function stateOf(
  { builtAt, isUrgent }: Debt,
  { saved }: Saves,
  everyMs: number,
  now: number,
): 'paid' | 'early' | 'due' {
  const savedAt = saved ? Date.parse(saved.at) : -Infinity;
  if (builtAt === undefined || (savedAt > builtAt && !isUrgent)) return 'paid';
  return isUrgent || now >= savedAt + everyMs ? 'due' : 'early';
}
