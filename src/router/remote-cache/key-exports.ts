import type { Link } from '../../buildkit/link.ts';
import { waitWhile, within } from '../../util/timing.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Reservations } from '../placement/reservations.ts';
import type { Destination } from './backend.ts';
import { ExportQueue, type ExportEnd, type OwedExport } from './export-queue.ts';
import { Hold, runExport, type BuildResult } from './export.ts';

/** The most that a build waits: for its own steps to be held, or for an export of its repo to end. */
const maxDelayMs = 250;
const patienceMs = 120_000;
/** How long an export that is stopped may go on compressing. */
const lingerMs = 10 * 60_000;
/** So that exports beside builds take 3% of a builder's time. */
const restFactor = 32;
const maxRestMs = 10 * 60_000;

/** A build's steps, kept loaded beyond its end. */
export interface Held {
  daemon: Daemon;
  result: BuildResult;
  /** Never rejects. */
  release: () => Promise<void>;
}

interface Order {
  key: string;
  name: string;
  destination: (link: Link) => Destination;
}

/** Runs exports that no build needs. Their sources are fixed, so builds can run beside them, and hardly wait. */
export class KeyExports {
  readonly #reservations: Reservations;
  readonly #queue = new ExportQueue();
  readonly #owed = new Map<OwedExport, { key: string; hasBegun: boolean }>();
  readonly #restingUntil = new WeakMap<Daemon, number>();

  constructor(reservations: Reservations) {
    this.#reservations = reservations;
  }

  /** Asked for a build that is still there. One on a builder that is leaving gets no second chance. */
  hasTimeOn(daemon: Daemon): boolean {
    const isAlone = this.#reservations.occupancy.buildsOn(daemon.name) <= 1;
    return isAlone || daemon.leaving.aborted || Date.now() >= (this.#restingUntil.get(daemon) ?? 0);
  }

  /** The steps must be loaded until this resolves. Gives nothing if that takes too long, and never rejects. */
  async hold(daemon: Daemon, { solve, ...rest }: BuildResult): Promise<Held | undefined> {
    // A build that shares a step would wait for the client's session, which is about to end.
    const result = { ...rest, solve: { ...solve, session: '' } };
    const [ending, letGo] = [new AbortController(), daemon.hold()];
    const holding = daemon.lend().then((link) => ({ link, hold: new Hold(link, result, ending.signal) }));
    let released: Promise<void> | undefined;
    const release = (): Promise<void> =>
      (released ??= holding
        .then(async ({ link, hold }) => {
          await hold.release();
          ending.abort();
          daemon.takeBack(link);
        })
        .catch(() => undefined)
        .finally(letGo));

    const joined = holding.then(({ hold }) => hold.joined);
    if (await within(maxDelayMs, joined).catch(() => undefined)) return { daemon, result, release };
    ending.abort();
    void release();
    return undefined;
  }

  /** Releases the steps when it is done. */
  run({ daemon, result, release }: Held, { key, name, destination }: Order): Promise<ExportEnd> {
    const [state, done] = [{ key, hasBegun: false }, this.#reservations.noteCopy('keys', daemon.name, key)];
    const owed = this.#queue.owe(name, daemon.name, async (turn, signal) => {
      await turn;
      state.hasBegun = true;
      const limits = { signal, patienceMs: () => patienceMs, lingerMs: () => lingerMs };
      const [beganAt, wasBusy] = [Date.now(), this.#reservations.occupancy.buildsOn(daemon.name) > 1];
      try {
        return await daemon.use((link) => runExport(link, result, { ...limits, destination: destination(link) }));
      } finally {
        if (wasBusy || this.#reservations.occupancy.buildsOn(daemon.name) > 0) this.#rest(daemon, Date.now() - beganAt);
      }
    });
    this.#owed.set(owed, state);
    return owed.ended.finally(async () => {
      await release();
      this.#owed.delete(owed);
      done();
    });
  }

  /**
   * A build beside an export of its repo sends its whole context again, and shows held steps as if it ran them. One that
   * has begun is not stopped: it could not be while it compresses, and after that it is as good as done.
   */
  async admit(builder: string, key: string): Promise<void> {
    for (const [owed, state] of this.#owed) {
      if (owed.builder === builder && state.key === key && !state.hasBegun) owed.stop('dropped');
    }
    await waitWhile(() => this.#reservations.isCopied('keys', builder, key), maxDelayMs);
  }

  /** Resolves when the builder has no steps loaded for an export: of this repo, or of any. */
  async clear({ builder, key }: { builder: string; key?: string }, limitMs: number, over: AbortSignal): Promise<void> {
    for (const [owed, state] of this.#owed) {
      if (owed.builder === builder && (key ?? state.key) === state.key) owed.stop('dropped');
    }
    await waitWhile(() => this.#reservations.isCopied('keys', builder, key) && !over.aborted, limitMs);
  }

  settled(): Promise<void> {
    return this.#queue.settled();
  }

  #rest(daemon: Daemon, tookMs: number): void {
    const from = Math.max(Date.now(), this.#restingUntil.get(daemon) ?? 0);
    this.#restingUntil.set(daemon, Math.min(from + tookMs * restFactor, Date.now() + maxRestMs));
  }
}
