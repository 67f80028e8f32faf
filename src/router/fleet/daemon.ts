import type { SecureContext } from 'node:tls';
import { Link } from '../../buildkit/link.ts';
import { introduce, type Introduction } from '../../buildkit/queries.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { DaemonSpec } from '../config/config.ts';
import { SpareLinks } from './spare-links.ts';

const probeEveryMs = 1000;
const probeTimeoutMs = 20_000;

export interface DaemonHost {
  log: Logger;
  secureContext: () => SecureContext | undefined;
  onChange: () => void;
  onIntroduction: (introduction: Introduction) => void;
}

/** A running buildkitd: whether it answers, and how much of our work it has. */
export class Daemon {
  readonly #host: DaemonHost;
  readonly #spares = new SpareLinks();
  #spec: DaemonSpec;
  #leaving = new AbortController();
  #answers: boolean | undefined;
  #probing: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #work = 0;

  constructor(spec: DaemonSpec, host: DaemonHost) {
    this.#spec = spec;
    this.#host = host;
    this.update(spec);
  }

  get name(): string {
    return this.#spec.name;
  }

  get spec(): DaemonSpec {
    return this.#spec;
  }

  /** Fit for new builds. */
  get up(): boolean {
    return this.#answers === true && this.#wanted;
  }

  /** Up, or so new that its first probe is still under way. */
  get promising(): boolean {
    return this.#answers !== false && this.#wanted;
  }

  /** Aborts when the daemon is to go. Calls that could last for ever listen to it. */
  get leaving(): AbortSignal {
    return this.#leaving.signal;
  }

  /** What a drain waits for. */
  get work(): number {
    return this.#work;
  }

  get #wanted(): boolean {
    return this.#spec.ready && !this.#spec.draining;
  }

  update(spec: DaemonSpec): void {
    this.#spec = spec;
    if (spec.draining) this.#leaving.abort();
    else if (this.#leaving.signal.aborted) this.#leaving = new AbortController();
    // A pod that is being deleted waits for our connections to close.
    if (!this.#wanted) this.#spares.closeAll();
    // A daemon that comes back may be another version, with other answers.
    if (!this.#wanted) this.#answers = undefined;
    else if (this.#answers === undefined) void this.probe();
  }

  /** Counts as work until the returned function is called. */
  hold(): () => void {
    let held = true;
    this.#work += 1;
    return () => {
      if (held) this.#work -= 1;
      held = false;
    };
  }

  /** A failure takes the daemon out of service until it answers a probe. */
  async dial(): Promise<Link> {
    const { name, address } = this.#spec;
    try {
      return await Link.dial(name, address, this.#host.secureContext());
    } catch (error) {
      this.suspect(error);
      throw error;
    }
  }

  /** A connection for one client's calls. Give it back when they are over. */
  async lend(): Promise<Link> {
    return (await this.#spares.take()) ?? this.dial();
  }

  takeBack(link: Link): void {
    if (this.up && link.alive) this.#spares.keep(link);
    else link.close();
  }

  /** Runs `task` on a connection of its own, and counts it as work. */
  async use<T>(task: (link: Link) => Promise<T>): Promise<T> {
    const release = this.hold();
    let link: Link | undefined;
    try {
      link = await this.dial();
      return await task(link);
    } finally {
      link?.close();
      release();
    }
  }

  suspect(error: unknown): void {
    if (!this.#wanted) return;
    const news = this.#answers !== false;
    this.#answers = false;
    clearTimeout(this.#retry);
    this.#retry = setTimeout(() => void this.probe(), probeEveryMs).unref();
    if (!news) return;
    this.#host.log.warn('builder does not answer', { builder: this.name, error: messageOf(error) });
    this.#host.onChange();
  }

  /** Never rejects. */
  probe(): Promise<void> {
    if (!this.#wanted) return Promise.resolve();
    return (this.#probing ??= this.#probe().finally(() => (this.#probing = undefined)));
  }

  async #probe(): Promise<void> {
    try {
      this.#host.onIntroduction(await this.use((link) => introduce(link, AbortSignal.timeout(probeTimeoutMs))));
    } catch (error) {
      return this.suspect(error);
    }
    if (this.#answers) return;
    this.#answers = true;
    this.#host.log.info('builder answers', { builder: this.name });
    this.#host.onChange();
  }
}
