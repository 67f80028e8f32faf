import type { Link } from '../../buildkit/link.ts';
import { sessionsOf } from '../../buildkit/named-sessions.ts';
import { within } from '../../util/timing.ts';
import { onAbort } from '../../util/abort.ts';
import { deferred } from '../../util/deferred.ts';
import type { BackgroundExports } from './background-exports.ts';
import { isRepeatable } from './definitions.ts';
import type { ExportEnd, ExportQueue, OwedExport } from './export-queue.ts';
import { Hold, runExport, type BuildResult } from './export.ts';
import type { CacheParts } from './parts.ts';
import { patienceMs, StoreIsSilent } from '../../buildkit/cache-transfers.ts';

/** After that the export is given up, and the next one resumes its uploads. */
const maxClientWaitMs = 5 * 60_000;
const explainAfterMs = 2000;
const lookEveryMs = 200;
/** For an export that nobody waits for. Copying a large blob onto itself, to keep it from expiring, shows no progress. */
const backgroundPatienceMs = 120_000;
/** How long an export that is stopped may go on compressing. Only steps that are repeatable may stay loaded for long. */
const lingerMs = { besideClient: 10_000, inBackground: 10 * 60_000 };

export const mayStayLoaded = ({ solve, solved }: BuildResult): boolean =>
  [...solved.values()].every(({ definition }) => isRepeatable(definition, sessionsOf(solve)));

export interface ExportParts extends CacheParts {
  queue: ExportQueue;
  background: BackgroundExports;
  /** The export has passed, and its steps stay loaded until this resolves. Never rejects. */
  onExported?: (result: BuildResult) => Promise<void>;
}

/** Exports a build's result, from a build of our own, which can be stopped without harm to the client's. */
export class BuildExport {
  readonly #parts: ExportParts;
  #held: { result: BuildResult; hold: Hold } | undefined;
  #mayGoOn = false;

  constructor(parts: ExportParts) {
    this.#parts = parts;
  }

  /** A build ends soon after its Return, so this is the last moment at which its steps are sure to be loaded. */
  async hold(result: BuildResult): Promise<void> {
    const { attempt, backend } = this.#parts;
    if (this.#held || !backend.destination) return;
    const hold = new Hold(attempt.slot.link, result, attempt.over);
    await hold.joined.then(
      () => (this.#held = { result, hold }),
      () => hold.release(),
    );
  }

  async release(): Promise<void> {
    await this.#held?.hold.release();
  }

  /** Only now, so that the client's own outputs choose how its layers are compressed. Resolves when the client may go. */
  async run(): Promise<void> {
    const { attempt, names, store, background } = this.#parts;
    if (!this.#held) return;
    const { result } = this.#held;
    const reason = this.#whyWait(result, store.about(names.own).cutShort);
    if (reason && store.resting) return store.count('dropped');
    const [owed, joined] = this.#owe(result);
    const reported = owed.ended.then((end) => this.#report(owed, end));
    Object.assign(store.about(names.own), { upToDateWith: owed, cutShort: false });
    const abandon = (): void => {
      background.adopt(owed, () => true);
      owed.stop('dropped');
    };
    onAbort(attempt.over, () => this.#mayGoOn || abandon());

    const link = await Promise.race([joined, reported]);
    await this.release();
    if (!link) return;
    const note = {
      text: `exporting the cache now, because ${reason ?? 'the builder has other builds'}`,
      startedAt: Date.now(),
    };
    let explained = false;
    const ended = reported.then(() => true);
    do {
      this.#mayGoOn = !reason && (await background.tryDetach(owed, link, () => store.resting));
      if (this.#mayGoOn) break;
      const waitedMs = Date.now() - note.startedAt;
      if (store.resting || waitedMs > maxClientWaitMs) owed.stop('dropped');
      if (waitedMs > explainAfterMs && !explained) attempt.job.note(note);
      explained ||= waitedMs > explainAfterMs;
    } while (!(await within(lookEveryMs, ended)));
    if (explained) attempt.job.note({ ...note, completedAt: Date.now() });
  }

  #whyWait(result: BuildResult, cutShort: boolean | undefined): string | undefined {
    if (this.#parts.backend.needsLogin) return "it needs this client's login";
    if (cutShort) return 'the last export was cut short';
    // A build that does not come through our routers is noticed only once it has begun.
    return mayStayLoaded(result) ? undefined : 'of --no-cache or a source that can change';
  }

  /** The export counts as work on its builder, and has a link of its own, since it may outlast the client's. */
  #owe(result: BuildResult): [OwedExport, joined: Promise<Link>] {
    const { attempt, backend, names, store, queue, onExported } = this.#parts;
    const { spare = false } = store.about(names.own);
    const joined = deferred<Link>();
    const owed: OwedExport = queue.owe(names.own, attempt.slot.daemon.name, (turn, signal) =>
      attempt.slot.daemon.use(async (link) => {
        const hold = new Hold(link, result, new AbortController().signal);
        try {
          await Promise.all([hold.joined.then(() => joined.resolve(link)), turn]);
          const patience = (): number => (owed.awaited ? patienceMs : backgroundPatienceMs);
          const linger = (): number => (this.#mayGoOn ? lingerMs.inBackground : lingerMs.besideClient);
          const destination = backend.destination?.(link, names, { spare }) ?? { entries: [] };
          const blobs = await runExport(link, result, { destination, signal, patienceMs: patience, lingerMs: linger });
          await onExported?.(result);
          return blobs;
        } finally {
          await hold.release();
        }
      }),
    );
    return [owed, joined.promise];
  }

  #report(owed: OwedExport, end: ExportEnd): undefined {
    const { attempt, backend, store, output } = this.#parts;
    const [{ key }, { name, builder }, known] = [attempt.job.repo, owed, store.about(owed.name)];
    if (end.result === 'exported') {
      if (known.lastBuild && end.blobs.length > 0) known.lastBuild.blobs = end.blobs;
      return void store.exported({ key, builder, name });
    }
    if (known.upToDateWith === owed) known.upToDateWith = undefined;
    if (end.result === 'dropped' && !store.resting) known.cutShort = true;
    if (end.result !== 'failed') return void store.count(end.result);

    if (end.error instanceof StoreIsSilent) store.rest();
    if (!backend.needsLogin) store.exportFailed = true;
    output.warn('export');
    store.failed('export', key, end.error);
  }
}
