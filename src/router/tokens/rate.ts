import { tokenLimits } from '../../api/router-limits.ts';

const { windowMs, perAddress, inAll } = tokenLimits.rate;

/** `refuse` costs a handshake, in order to say why. `drop` costs nothing. */
export type Treatment = 'serve' | 'refuse' | 'drop';

/** Counts new connections. Those that are dropped do not count, so one address cannot use up the others' share. */
export class Rate {
  readonly #counts = new Map<string, number>();
  #total = 0;
  #window = 0;

  next(address: string, now: number): Treatment {
    const window = Math.floor(now / windowMs);
    if (window !== this.#window) {
      [this.#window, this.#total] = [window, 0];
      this.#counts.clear();
    }
    const count = (this.#counts.get(address) ?? 0) + 1;
    if (count > 2 * perAddress || this.#total >= inAll) return 'drop';
    this.#counts.set(address, count);
    this.#total += 1;
    return count > perAddress ? 'refuse' : 'serve';
  }
}

/** The connection that makes way for a new one. Were it simply the oldest, one address could push out all others. */
export function oldestOfBusiest<Connection>(addresses: Map<Connection, string>): Connection | undefined {
  const counts = new Map<string, number>();
  for (const address of addresses.values()) counts.set(address, (counts.get(address) ?? 0) + 1);
  const most = Math.max(...counts.values());
  return [...addresses].find(([, address]) => counts.get(address) === most)?.[0];
}
