import { randomUUID } from 'node:crypto';
import { Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { encode, HistoryRequestSchema } from '../../buildkit/messages.ts';
import { nextBuild } from '../../buildkit/queries.ts';
import { onAbort } from '../../util/abort.ts';
import { pause } from '../../util/timing.ts';
import type { Reservations } from '../placement/reservations.ts';
import type { OwedExport } from './export-queue.ts';

/** How long a build lets another's export go on before that is stopped. */
const graceMs = 10_000;
/** With the time that a builder may take to let go. An export that is still compressing then is no longer waited for. */
const maxWaitMs = 20_000;
const lookEveryMs = 20;
const askTimeoutMs = 2000;

interface Running {
  /** The store is known to be silent, so that waiting would gain nothing. */
  isHopeless: () => boolean;
  stopLater?: NodeJS.Timeout;
  forgetLater?: NodeJS.Timeout;
}

/**
 * The exports that go on after their clients have left. An export keeps its steps loaded, and a daemon gives a loaded
 * step's result, error and log to any build that has the same step. So one goes on only while its builder has no build,
 * and a build begins only once there is none.
 */
export class BackgroundExports {
  readonly #reservations: Reservations;
  readonly #exports = new Map<OwedExport, Running>();
  /** The builds that are under way, each known by the signal of its end, and their builders. */
  readonly #builds = new Map<AbortSignal, string>();

  constructor(reservations: Reservations) {
    this.#reservations = reservations.on('others', () => {
      for (const owed of this.#exports.keys()) if (reservations.othersAreOn(owed.builder)) this.#hurry(owed);
    });
  }

  /** Resolves when the build may begin. An export under its own cache's name ends at once: it will make a newer one. */
  async admit(over: AbortSignal, builder: string, name?: string): Promise<void> {
    this.#builds.set(over, builder);
    onAbort(over, () => this.built(over));
    for (const owed of this.#on(builder)) {
      if (owed.name === name) owed.stop('merged');
      this.#hurry(owed);
    }
    const isHeld = (): boolean => this.#on(builder).length > 0 || this.#reservations.othersExportOn(builder);
    const deadline = Date.now() + maxWaitMs;
    while (isHeld() && Date.now() < deadline && !over.aborted) await pause(lookEveryMs);
  }

  /** The builder is done with the build, though its client may still wait. */
  built(over: AbortSignal): void {
    this.#builds.delete(over);
  }

  /** A prune passes over whatever is loaded. Its reservation tells the other routers. */
  async admitPrune(over: AbortSignal, builder: string): Promise<void> {
    const reservation = { id: randomUUID(), key: '', internal: true, since: Date.now(), turn: 0, builder };
    this.#reservations.put(reservation);
    await this.admit(over, builder).finally(() => this.#reservations.remove(reservation));
  }

  /** True if the export may go on without its client. It is asked on the export's own link. */
  async tryDetach(owed: OwedExport, link: Link, isHopeless: () => boolean): Promise<boolean> {
    const isBusy = (): boolean =>
      [...this.#builds.values()].includes(owed.builder) || this.#reservations.othersAreOn(owed.builder);
    if (isBusy() || (await hasBuilds(link)) || isBusy()) return false;

    // First we tell the other routers, and then we look again: whichever of us was second has seen the other.
    this.adopt(owed, isHopeless);
    await this.#reservations.compareNotes?.();
    if (isBusy()) {
      this.#forget(owed);
      return false;
    }
    owed.awaited = false;
    // Routers that do not know of each other, and clients that go round us, show only in the builder's history.
    void nextBuild(link).then((began) => began && owed.stop('dropped'));
    return true;
  }

  /** Builds wait for this export from now on. */
  adopt(owed: OwedExport, isHopeless: () => boolean): void {
    if (this.#exports.has(owed)) return;
    this.#exports.set(owed, { isHopeless });
    this.#publish();
    void owed.ended.then(() => this.#forget(owed));
  }

  #hurry(owed: OwedExport): void {
    const running = this.#exports.get(owed);
    if (!running) return;
    owed.awaited = true;
    running.stopLater ??= setTimeout(() => owed.stop('dropped'), running.isHopeless() ? 0 : graceMs);
    running.forgetLater ??= setTimeout(() => this.#forget(owed), maxWaitMs);
  }

  #forget(owed: OwedExport): void {
    const { stopLater, forgetLater } = this.#exports.get(owed) ?? {};
    for (const timer of [stopLater, forgetLater]) clearTimeout(timer);
    if (this.#exports.delete(owed)) this.#publish();
  }

  #publish(): void {
    this.#reservations.setExporting([...new Set([...this.#exports.keys()].map(({ builder }) => builder))]);
  }

  #on(builder: string): OwedExport[] {
    return [...this.#exports.keys()].filter((owed) => owed.builder === builder);
  }
}

function hasBuilds(link: Link): Promise<boolean> {
  const request = encode(HistoryRequestSchema, { activeOnly: true, earlyExit: true });
  return link.unary(Method.listenHistory, request, { signal: AbortSignal.timeout(askTimeoutMs) }).then(
    ({ length }) => length > 0,
    () => true,
  );
}
