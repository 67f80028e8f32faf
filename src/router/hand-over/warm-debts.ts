import { LRUCache } from 'lru-cache';
import type { BuiltLayers } from '../routes/layer-book.ts';

/** What has changed on the trusted side since a repo's last copy. */
export interface Debt {
  key: string;
  mounts: boolean;
  /** By cache name. */
  layers: Map<string, BuiltLayers>;
}

const maxRepos = 1000;
const maxNames = 16;
const maxBytes = 32 * 2 ** 20;
/** Copies of a repo's mounts then take a tenth of the time at most, however often it is built. */
const restPerMs = 9;
const noRestBelowMs = 2000;

/** The repos whose copies in one untrusted group are out of date. The oldest make way, which costs only warmth. */
export class Debts {
  /** One repo at a time. */
  paying = false;

  readonly #debts = new LRUCache<string, Debt>({
    max: maxRepos,
    maxSize: maxBytes,
    sizeCalculation: ({ layers }) => [...layers.values()].reduce((sum, { config }) => sum + config.length, 1),
  });
  readonly #restsUntil = new LRUCache<string, number>({ max: maxRepos });

  add({ key, mounts = false, layers = new Map() }: Partial<Debt> & { key: string }): void {
    const known = this.#debts.peek(key);
    const all = new Map([...(known?.layers ?? []), ...layers]);
    this.#debts.set(key, { key, mounts: mounts || known?.mounts === true, layers: new Map([...all].slice(-maxNames)) });
  }

  /** True if the repo's mounts were owed. They no longer are. */
  takeMounts(key: string): boolean {
    const debt = this.#debts.peek(key);
    const wereOwed = debt?.mounts === true;
    if (debt) debt.mounts = false;
    return wereOwed;
  }

  /** What may be copied now, the last built first. Layers need no rest, since only new ones are copied. */
  due(now: number): Debt[] {
    return [...this.#debts.values()]
      .map((debt) => ({ ...debt, mounts: debt.mounts && (this.#restsUntil.peek(debt.key) ?? 0) <= now }))
      .filter(({ mounts, layers }) => mounts || layers.size > 0);
  }

  /** Mounts that were not due stay owed. */
  remove({ key, mounts }: Debt): void {
    const areStillOwed = !mounts && this.#debts.peek(key)?.mounts;
    this.#debts.delete(key);
    if (areStillOwed) this.add({ key, mounts: true });
  }

  rest(key: string, tookMs: number, now: number): void {
    this.#restsUntil.set(key, now + (tookMs < noRestBelowMs ? tookMs : restPerMs * tookMs));
  }
}
