import type { KeySet } from '../../api/oidc.ts';
import { tokenLimits } from '../../api/router-limits.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { pause } from '../../util/timing.ts';
import { Denial } from './denial.ts';
import type { Log } from './messages.ts';
import { verifierOf, type Verifier } from './token.ts';

const { refreshMs, pauseMs, keepMs } = tokenLimits.keys;

/** One issuer's keys. They are read before the first token comes, and outlast an outage of the issuer. */
export class IssuerKeys {
  readonly #read: () => Promise<KeySet>;
  readonly #log: Log;
  readonly #issuer: string;
  readonly #timer: NodeJS.Timeout;
  #known: { verifies: Verifier; readAt: number } | undefined;
  #failure: string | undefined;
  #triedAt = -Infinity;
  #reading: Promise<void> | undefined;

  constructor(issuer: string, read: () => Promise<KeySet>, log: Log) {
    [this.#issuer, this.#read, this.#log] = [issuer, read, log];
    this.#timer = setInterval(() => void this.#refresh(), refreshMs).unref();
    void this.#refresh();
  }

  /** A token that no known key fits waits for the next reading. Jenkins keeps a key's name when it replaces the key. */
  readonly verifies: Verifier = async (token) => {
    if (await this.#knownKeyVerifies(token)) return true;
    await this.#refresh();
    if (!this.#failure) return this.#knownKeyVerifies(token);
    throw new Denial('issuer-unavailable', `the keys of ${this.#issuer} cannot be read: ${this.#failure}.`);
  };

  close(): void {
    clearInterval(this.#timer);
  }

  /** In the end they lapse, or cutting a router off from the issuer would keep a stolen key good for ever. */
  async #knownKeyVerifies(token: string): Promise<boolean> {
    return this.#known !== undefined && Date.now() - this.#known.readAt < keepMs && this.#known.verifies(token);
  }

  /** All who ask share one reading, so strangers cannot make us flood the issuer. */
  #refresh(): Promise<void> {
    const waitMs = Math.min(this.#triedAt + pauseMs - Date.now(), pauseMs);
    return (this.#reading ??= pause(waitMs)
      .then(() => this.#readNow())
      .finally(() => (this.#reading = undefined)));
  }

  async #readNow(): Promise<void> {
    const [issuer, before] = [this.#issuer, this.#failure];
    this.#triedAt = Date.now();
    try {
      this.#known = { verifies: verifierOf(await this.#read()), readAt: Date.now() };
      this.#failure = undefined;
      if (before) this.#log.info("an issuer's keys can be read again", { issuer });
    } catch (error) {
      this.#failure = messageOf(error).slice(0, 600);
      if (this.#failure !== before) this.#log.warn("an issuer's keys cannot be read", { issuer, error: this.#failure });
    }
  }
}
