import { savingOf } from '../../../api/cache.ts';
import { within } from '../../../util/timing.ts';
import type { Daemon } from '../../fleet/daemon.ts';
import type { BuilderGroup } from '../../placement/group.ts';
import { GaveWay, hasBuild } from '../give-way.ts';
import type { Figures } from './catalog.ts';
import type { Reports } from './reports.ts';
import { save, type Order, type Outcome } from './save.ts';
import { Schedule, stateOf, type Debt } from './schedule.ts';
import { Stops } from './stops.ts';

/** On one builder, whose builds have to share its cores with them. One that is about to stop has no more to come. */
const maxAtOnce = { build: 1, emptied: 3, stop: 2 };
/** For a save that is stopped to let go. */
const graceMs = 5000;

interface Parts {
  group: BuilderGroup;
  reports: Reports;
  figuresOf: (key: string) => ReadonlyMap<string, Figures> | undefined;
  onSaved: (builder: string, key: string) => void;
}

interface Running {
  daemon: Daemon;
  stopping: AbortController;
  ended: Promise<unknown>;
}

/** Runs one group's saves, each when it is due and its repo has no build on the builder. */
export class Saver {
  readonly schedule = new Schedule();
  readonly stops: Stops;

  readonly #parts: Parts;
  /** By key. */
  readonly #running = new Map<string, Running>();
  #isLeaving = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.stops = new Stops(parts.group.routes);
  }

  advance(): void {
    const { fleet, routes, config } = this.#parts.group;
    const saving = savingOf(config.cache);
    if (!saving || this.#isLeaving) return;
    for (const daemon of fleet.daemons) {
      for (const key of this.stops.owedBy(daemon)) {
        this.#begin({ key, daemon, reason: 'stop' }, (outcome) => this.stops.tried(daemon, key, outcome));
      }
    }
    for (const debt of this.schedule.debts.filter(({ notBefore = 0 }) => notBefore <= Date.now())) {
      const route = routes.get(debt.key);
      const state = route ? stateOf(debt, route, saving.everyMs, Date.now()) : 'paid';
      const home = fleet.daemon(route?.cacheAt ?? route?.builder ?? '');
      if (debt.emptiedOn) this.#tellOfEmptied(debt);
      else if (state === 'paid') this.schedule.take(debt);
      else if (state === 'due' && home?.up)
        this.#pay(debt, home, debt.isUrgent ? Infinity : Date.now() - saving.everyMs);
    }
  }

  async stopOn(builder: string, why: string): Promise<void> {
    const running = [...this.#running.values()].filter(({ daemon }) => daemon.name === builder);
    for (const { stopping } of running) stopping.abort(new GaveWay(why));
    await within(graceMs, Promise.all(running.map(({ ended }) => ended)));
  }

  /** Begins no more. Another router takes up what is owed before a stop, and the next build what is owed after one. */
  settled(): Promise<unknown> {
    this.#isLeaving = true;
    return Promise.all([...this.#running.values()].map(({ ended }) => ended));
  }

  #pay(debt: Debt, daemon: Daemon, unlessSince: number): void {
    const onEnd = ({ error, isUnfinished, foundLoss }: Outcome, tookMs: number): void => {
      const attempt = { failed: error !== undefined, foundLoss, tookMs };
      if (error || isUnfinished) this.schedule.giveBack(debt, attempt, Date.now());
    };
    if (this.#begin({ key: debt.key, daemon, reason: 'build', unlessSince }, onEnd)) this.schedule.take(debt);
  }

  /** Any builder can, and need not wait for the build: its builder may be lost before that ends. */
  #tellOfEmptied(debt: Debt): void {
    const { fleet } = this.#parts.group;
    const daemon = [fleet.daemon(debt.emptiedOn ?? ''), ...fleet.daemons].find((one) => one?.up);
    const { key, emptiedOn, failures } = debt;
    const onEnd = ({ catalog }: Outcome, tookMs: number): void => {
      if (!catalog) this.schedule.giveBack({ key, emptiedOn, failures }, { failed: true, tookMs }, Date.now());
    };
    if (daemon && this.#begin({ key, daemon, reason: 'emptied' }, onEnd)) delete debt.emptiedOn;
  }

  #begin(
    {
      key,
      daemon,
      reason,
      unlessSince = Infinity,
    }: Pick<Order, 'key' | 'daemon' | 'reason'> & { unlessSince?: number },
    onEnd: (outcome: Outcome, tookMs: number) => void,
  ): boolean {
    const { group, reports, figuresOf, onSaved } = this.#parts;
    const store = savingOf(group.config.cache)?.store;
    const others = [...this.#running.values()].filter((running) => running.daemon === daemon);
    if (!store || this.#running.has(key) || others.length >= maxAtOnce[reason]) return false;
    if (reason !== 'emptied' && hasBuild({ group, daemon }, key)) return false;

    const [stopping, beganAt] = [new AbortController(), Date.now()];
    const order = { group, daemon, key, store, reason, unlessSince, figures: figuresOf(key), signal: stopping.signal };
    const ended = save(order).then((outcome) => {
      this.#running.delete(key);
      onSaved(daemon.name, key);
      onEnd(outcome, Date.now() - beganAt);
      reports.saved(order, outcome, Date.now() - beganAt);
    });
    this.#running.set(key, { daemon, stopping, ended });
    return true;
  }
}
