import type { SecureContext } from 'node:tls';
import { oldestSupported } from '../../api/builder-troubles.ts';
import { Link } from '../../buildkit/link.ts';
import { describeVersion, introduce, type Introduction, type Release } from '../../buildkit/queries.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { DaemonSpec } from '../config/config.ts';
import { watchProgress } from './progress-watch.ts';
import { SpareLinks } from './spare-links.ts';

const probeEveryMs = 1000;
const probeTimeoutMs = 20_000;

export interface DaemonHost {
  log: Logger;
  secureContext: () => SecureContext | undefined;
  onChange: () => void;
  onIntroduction: () => void;
}

/** A running buildkitd: whether it answers, and how much of our work it has. */
export class Daemon {
  /** What it said to the last probe. */
  answered: (Release & { introduction: Introduction }) | undefined;

  readonly #host: DaemonHost;
  readonly #spares = new SpareLinks();
  #spec: DaemonSpec;
  #leaving = new AbortController();
  #answers: boolean | undefined;
  #probing: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #work = 0;
  #stuck = false;
  #watching: AbortController | undefined;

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
    return this.#answers === true && this.promising;
  }

  /** It answers, but starts no step. */
  get stuck(): boolean {
    return this.#stuck;
  }

  /** Its version, if that is older than any which we support. */
  get unsupported(): string | undefined {
    return this.answered?.supported === false ? this.answered.version : undefined;
  }

  /** Up, or so new that its first probe is still under way. */
  get promising(): boolean {
    return this.#answers !== false && this.#wanted && !this.#stuck;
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
    if (this.#wanted) return void (this.#answers === undefined && this.probe());
    // A pod that is being deleted waits for our connections to close.
    this.#spares.closeAll();
    this.#watching?.abort();
    // A daemon that comes back may be another version, with other answers.
    [this.#answers, this.#watching] = [undefined, undefined];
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
    try {
      return await this.#connect();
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
      const introduction = await this.use((link) => introduce(link, AbortSignal.timeout(probeTimeoutMs)));
      this.answered = { introduction, ...describeVersion(introduction) };
    } catch (error) {
      return this.suspect(error);
    }
    this.#host.onIntroduction();
    if (this.#answers) return;
    this.#answers = true;
    const { version, supported } = this.answered;
    this.#host.log.info('builder answers', { builder: this.name, version });
    if (!supported) {
      const remedy = `upgrade it to BuildKit ${oldestSupported} or later`;
      this.#host.log.warn('builder is too old to be supported', { builder: this.name, version, remedy });
    }
    this.#host.onChange();
    if (this.#watching || !this.#wanted) return;
    const { signal } = (this.#watching = new AbortController());
    void watchProgress(this.#connect, (stuck) => signal.aborted || this.#setStuck(stuck), signal);
  }

  readonly #connect = (): Promise<Link> => Link.dial(this.name, this.#spec.address, this.#host.secureContext());

  #setStuck(stuck: boolean): void {
    if (stuck === this.#stuck) return;
    this.#stuck = stuck;
    if (stuck) this.#host.log.warn('builder makes no progress', { builder: this.name });
    else this.#host.log.info('builder makes progress again', { builder: this.name });
    this.#host.onChange();
  }
}
