import type { SecureContext } from 'node:tls';
import { oldestSupported } from '../../api/builder-troubles.ts';
import type { Symptoms } from '../../api/router-contract.ts';
import { sizeOf } from '../../buildkit/framing.ts';
import { Link } from '../../buildkit/link.ts';
import {
  describeVersion,
  describeWorker,
  askDaemonInfo,
  type DaemonInfo,
  type Release,
} from '../../buildkit/queries.ts';
import { runTrialStep } from '../../buildkit/trial-step.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { DaemonSpec } from '../../api/router-config.ts';
import { watchProgress } from './progress-watch.ts';
import { SpareLinks } from './spare-links.ts';

const retryMs = { call: 1000, step: 5000 };
const probeTimeoutMs = 20_000;
const trialTimeoutMs = 30_000;
const maxErrorLength = 400;
/** All groups' answers are stored in one ConfigMap, which holds 1 MiB. */
const maxUntrustedInfoBytes = 48 * 2 ** 10;

interface Failure {
  of: 'call' | 'step';
  error: string;
  since: number;
}

export interface DaemonHost {
  log: Logger;
  untrusted: boolean;
  secureContext: () => SecureContext | undefined;
  onChange: () => void;
  onInfo: () => void;
}

/** A running buildkitd: whether it answers, and how much of our work it has. */
export class Daemon {
  /** What it said to the last probe. */
  answered: (Release & { daemonInfo: DaemonInfo; architecture: string }) | undefined;

  readonly #host: DaemonHost;
  readonly #spares = new SpareLinks();
  #spec: DaemonSpec;
  #leaving = new AbortController();
  #answers = false;
  #failure: Failure | undefined;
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
    return this.#answers && this.promising;
  }

  /** It answers, but starts no step. */
  get stuck(): boolean {
    return this.#stuck;
  }

  get symptoms(): Symptoms {
    const { supported, version, architecture } = this.answered ?? {};
    const failure = this.#failure && {
      of: this.#failure.of,
      error: this.#failure.error,
      forMs: Date.now() - this.#failure.since,
    };
    const unsupported = supported === false ? version : undefined;
    return { stuck: this.#stuck, unsupported, architecture, foreign: this.foreign, failure };
  }

  /** A build that names no platform would get another one here than on the pool's other builders. */
  get foreign(): boolean {
    const [wanted, actual] = [this.#spec.architecture, this.answered?.architecture];
    return wanted !== undefined && actual !== undefined && wanted !== actual;
  }

  /** Up, or so new that its first probe is still under way. */
  get promising(): boolean {
    return !this.#failure && this.#wanted && !this.#stuck && !this.foreign;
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
    if (this.#wanted) return void (this.#answers || this.#failure || this.probe());
    // A pod that is being deleted waits for our connections to close.
    this.#spares.closeAll();
    this.#watching?.abort();
    // A daemon that comes back may be another version, with other answers.
    [this.#answers, this.#failure, this.#watching] = [false, undefined, undefined];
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
      const link = await Link.dial(this.name, this.#spec.address, this.#host.secureContext());
      link.untrusted = this.#host.untrusted;
      return link;
    } catch (error) {
      this.suspect(error);
      throw error;
    }
  }

  /** A connection for one client's calls. Give it back when they are over. */
  async lend(): Promise<Link> {
    return this.#spares.take() ?? this.dial();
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

  suspect(cause: unknown, of: Failure['of'] = 'call'): void {
    if (!this.#wanted) return;
    const { log, onChange } = this.#host;
    const known = this.#failure?.of === of ? this.#failure : undefined;
    const error = messageOf(cause)
      .slice(0, maxErrorLength)
      .replace(/[\s\p{C}]+/gu, ' ');
    this.#failure = { of, error, since: known?.since ?? Date.now() };
    this.#answers = false;
    this.#spares.closeAll();
    clearTimeout(this.#retry);
    this.#retry = setTimeout(() => void this.probe(), retryMs[of]).unref();
    if (known) return;
    log.warn(of === 'call' ? 'builder does not answer' : 'builder cannot run a step', { builder: this.name, error });
    onChange();
  }

  /** Never rejects. */
  probe(): Promise<void> {
    if (!this.#wanted) return Promise.resolve();
    return (this.#probing ??= this.#probe().finally(() => (this.#probing = undefined)));
  }

  async #probe(): Promise<void> {
    try {
      const daemonInfo = await this.use((link) => askDaemonInfo(link, AbortSignal.timeout(probeTimeoutMs)));
      if (
        this.#host.untrusted &&
        sizeOf([daemonInfo.workers, daemonInfo.info, daemonInfo.pong]) > maxUntrustedInfoBytes
      ) {
        throw new Error('it says over 48 KiB about itself, which is the limit for an untrusted builder');
      }
      const { architecture } = describeWorker(daemonInfo.workers);
      this.answered = { daemonInfo, architecture, ...describeVersion(daemonInfo) };
    } catch (error) {
      return this.suspect(error);
    }
    this.#host.onInfo();
    const { version, supported, architecture } = this.answered;
    if (this.#answers || !(await this.#passesTrial(architecture))) return;
    [this.#answers, this.#failure] = [true, undefined];
    this.#host.log.info('builder answers', { builder: this.name, version });
    if (!supported) {
      const remedy = `upgrade it to BuildKit ${oldestSupported} or later`;
      this.#host.log.warn('builder is too old to be supported', { builder: this.name, version, remedy });
    }
    this.#host.onChange();
    if (this.#watching || !this.#wanted) return;
    const { signal } = (this.#watching = new AbortController());
    const dial = (): Promise<Link> => this.dial();
    void watchProgress(dial, (stuck) => signal.aborted || this.#setStuck(stuck), signal);
  }

  async #passesTrial(architecture: string): Promise<boolean> {
    if (!this.#spec.onTrial) return true;
    const trial = async (link: Link): Promise<boolean> => {
      try {
        await runTrialStep(link, architecture, AbortSignal.timeout(trialTimeoutMs));
        return true;
      } catch (error) {
        this.suspect(error, link.alive ? 'step' : 'call');
        return false;
      }
    };
    return this.use(trial).catch(() => false);
  }

  #setStuck(stuck: boolean): void {
    if (stuck === this.#stuck) return;
    this.#stuck = stuck;
    if (stuck) this.#host.log.warn('builder makes no progress', { builder: this.name });
    else this.#host.log.info('builder makes progress again', { builder: this.name });
    this.#host.onChange();
  }
}
