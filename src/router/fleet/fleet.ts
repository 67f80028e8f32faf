import { EventEmitter } from 'node:events';
import type { Presence } from '../../api/pool-view.ts';
import { describeVersion, describeWorker, unknown, type DaemonInfo } from '../../buildkit/queries.ts';
import type { DaemonSpec, Member } from '../../api/router-config.ts';
import { minimum } from '../../util/minimum.ts';
import { Ring } from './ring.ts';
import { Daemon, type DaemonHost } from './daemon.ts';

export interface BuilderState {
  name: string;
  presence: Presence;
  /** When its presence last changed. */
  since: number;
  maxBuilds: number;
}

const infoFreshMs = 30_000;

/** One group's builders as this router sees them. */
export class Fleet extends EventEmitter<{ change: []; daemonInfo: [DaemonInfo] }> {
  ring = new Ring([]);
  /** One for each member. */
  builders = new Map<string, BuilderState>();
  /** Of the daemon that speaks for all: what it builds for, and how recent it is. */
  reportedArchitecture: string | undefined;
  features = 0;

  readonly #host: DaemonHost;
  #members: Member[] = [];
  #daemons = new Map<string, Daemon>();
  #daemonInfo: DaemonInfo | undefined;
  #answeredAt = 0;

  constructor(host: Pick<DaemonHost, 'secureContext' | 'untrusted' | 'log'>) {
    super();
    // Each build that waits for the first answers listens.
    this.setMaxListeners(0);
    const onInfo = (): void => {
      this.#answeredAt = Date.now();
      this.#chooseInfo();
    };
    this.#host = { ...host, onInfo, onChange: () => this.#survey() };
  }

  /** Those that are leaving too. */
  get daemons(): Daemon[] {
    return [...this.#daemons.values()];
  }

  daemon(name: string): Daemon | undefined {
    return this.#daemons.get(name);
  }

  /** A builder's latest answers to the questions that every client asks first. */
  daemonInfo(): DaemonInfo | undefined {
    if (Date.now() - this.#answeredAt > infoFreshMs) void this.daemons.find(({ up }) => up)?.probe();
    return this.#daemonInfo;
  }

  get architecture(): string {
    return this.reportedArchitecture ?? unknown;
  }

  /** Takes answers that were stored earlier, unless a builder has given newer ones. */
  recall(daemonInfo: DaemonInfo): void {
    if (!this.#daemonInfo) this.#take(daemonInfo);
  }

  /** Resolves when each daemon that is new to us has answered or failed once. */
  async update(members: Member[], specs: DaemonSpec[]): Promise<void> {
    const before = this.#daemons;
    this.#daemons = new Map(specs.map((spec) => [spec.name, this.#daemonFor(spec)]));
    for (const [name, daemon] of before) {
      if (this.#daemons.get(name) !== daemon) daemon.update({ ...daemon.spec, draining: true });
    }
    const names = members.map(({ name }) => name);
    if (names.join() !== this.#members.map(({ name }) => name).join()) this.ring = new Ring(names);
    this.#members = members;
    this.#chooseInfo();
    this.#survey();
    await Promise.all(this.daemons.filter((daemon) => before.get(daemon.name) !== daemon).map((one) => one.probe()));
  }

  #daemonFor(spec: DaemonSpec): Daemon {
    const known = this.#daemons.get(spec.name);
    if (known?.spec.uid !== spec.uid) return new Daemon(spec, this.#host);
    known.update(spec);
    return known;
  }

  /** The oldest daemon speaks for all, so that a client counts on nothing that its builder lacks. */
  #chooseInfo(): void {
    const known = this.daemons.flatMap(
      ({ spec, foreign, answered }) => (spec.ready && !spec.draining && !foreign && answered) || [],
    );
    const oldest = minimum(known, ({ features }) => features)?.daemonInfo;
    if (!oldest || oldest === this.#daemonInfo) return;
    this.#take(oldest);
    this.emit('daemonInfo', oldest);
  }

  #take(daemonInfo: DaemonInfo): void {
    this.reportedArchitecture = describeWorker(daemonInfo.workers).architecture;
    this.features = describeVersion(daemonInfo).features;
    this.#daemonInfo = daemonInfo;
  }

  #survey(): void {
    const stateOf = ({ name, maxBuilds, asleep }: Member): BuilderState => {
      const before = this.builders.get(name);
      const presence = presenceOf(asleep, this.#daemons.get(name), before?.presence);
      return { name, maxBuilds, presence, since: before?.presence === presence ? before.since : Date.now() };
    };
    this.builders = new Map(this.#members.map((member) => [member.name, stateOf(member)]));
    this.emit('change');
  }
}

function presenceOf(asleep: boolean, daemon: Daemon | undefined, before: Presence | undefined): Presence {
  if (asleep) return 'asleep';
  if (daemon?.up) return 'up';
  if (daemon?.spec.lost) return 'down';
  if (before === 'asleep' || before === 'waking') return 'waking';
  return daemon?.spec.draining ? 'draining' : 'down';
}
