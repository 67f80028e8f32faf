import { isConflict, KubeError } from '../kube/errors.ts';
import { backoffMs } from '../util/timing.ts';

const refusalBackoff = { firstMs: 1000, maxMs: 30_000 };
const promptRepairs = 2;
const [minute, day] = [60_000, 86_400_000];

/** Two minutes, then eight, and so on. */
const pauseAfter = (repairs: number): number =>
  repairs < promptRepairs ? 0 : Math.min(2 * minute * 4 ** (repairs - promptRepairs), day);

/** Keeps one pool's writes from becoming a loop: with a quota that refuses them, or a controller that undoes them. */
export class Restraint {
  readonly #refusals = new Map<string, { error: KubeError; count: number; until: number }>();
  readonly #repairs = new Map<string, { damage: string; count: number; at: number }>();

  /** Throws the last refusal again, without asking, until it is time for another try. */
  async attempt<T>(object: string, write: () => Promise<T>): Promise<T> {
    const last = this.#refusals.get(object);
    if (last && Date.now() < last.until) throw last.error;
    this.#refusals.delete(object);
    try {
      return await write();
    } catch (error) {
      if (!(error instanceof KubeError) || isConflict(error)) throw error;
      const count = (last?.count ?? 0) + 1;
      this.#refusals.set(object, { error, count, until: Date.now() + backoffMs(count, refusalBackoff) });
      throw error;
    }
  }

  /** A new spec deserves a try at once. */
  forgetRefusals(): void {
    this.#refusals.clear();
  }

  /** Whether to mend an object now. The same damage over and over is no accident, and is mended ever more seldom. */
  mayRepair(object: string, damage: string, now: number): boolean {
    for (const [id, { count, at }] of this.#repairs) {
      if (now - at >= 15 * minute + 2 * pauseAfter(count)) this.#repairs.delete(id);
    }
    const last = this.#repairs.get(object);
    const recurs = last?.damage === damage;
    if (recurs && now - last.at < pauseAfter(last.count)) return false;
    this.#repairs.set(object, { damage, count: recurs ? last.count + 1 : 1, at: now });
    return true;
  }

  /** For a write that did not happen, and so was not undone. */
  forgetRepairs(object: string): void {
    this.#repairs.delete(object);
  }
}
