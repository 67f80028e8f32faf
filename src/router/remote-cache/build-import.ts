import { dropDownloads } from '../../buildkit/disk-usage.ts';
import { isStepFailure } from '../../buildkit/grpc.ts';
import { onAbort } from '../../util/abort.ts';
import { pause } from '../../util/timing.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { ignoresCache, type Solved } from './definitions.ts';
import type { CacheEntry } from '../../buildkit/cache-entries.ts';
import type { CacheParts } from './parts.ts';
import { Rehearsal } from './rehearsal.ts';
import { Downloads, StoreIsSilent } from '../../buildkit/cache-transfers.ts';

/** Another build may still hold the steps that have failed. It will let go of them as we do, though not at once. */
const maxTries = 6;
const pauseMs = 600;
const patienceWithOthersMs = 2000;
/** Before the last try. One that has all its own layers lets go only when it ends. */
const maxWaitForOthersMs = 120_000;
const lookEveryMs = 100;
/** A manifest that takes this long to fail has been through the retries of the cloud's SDK. */
const slowFailureMs = 2000;

/** A repo's first build finds nothing in a registry, which is no fault. What is lost of a cache is named by its digest. */
const isUnknownTag = (error: string): boolean => error.endsWith('not found') && !error.includes('sha256:');
const isCorruption = (error: unknown): boolean => /unexpected commit|short read|unexpected EOF/.test(messageOf(error));

export interface ImportParts extends CacheParts {
  /** The imports that are under way on this builder. */
  importing: Set<BuildImport>;
}

/** Brings a build what its builder lacks. Whatever goes wrong with that, the build goes on without it. */
export class BuildImport {
  /** The layers that came from the store. */
  readonly blobs = new Set<string>();

  readonly #parts: ImportParts;
  #current: Promise<Rehearsal | undefined> | undefined;
  #tries = 0;
  /** What ended the first try. It was the store's fault if a later one gets further. */
  #suspect: { error: unknown } | undefined;

  constructor(parts: ImportParts) {
    this.#parts = parts;
    parts.output.onMissingLayer = (error) => this.#failed(error);
    onAbort(parts.attempt.over, () => parts.importing.delete(this));
  }

  /**
   * Runs before the client's build evaluates these. `borrowed` is imported even where the builder is warm.
   * It never rejects: that build meets any error that is its own.
   */
  async prepare(all: Solved[], isWarm: boolean, borrowed: CacheEntry[]): Promise<void> {
    const { attempt, backend, names, importing } = this.#parts;
    // Loading a definition that ignores the cache empties its cache mounts, which must happen only once.
    if (all.length === 0 || all.some(({ definition }) => ignoresCache(definition))) return;
    const entries = [...(isWarm ? [] : backend.imports(names)), ...borrowed];
    // A client's own export would ask our store for each stage that it has only heard of, and fail with the store.
    const goesWithout = entries.length === 0 || attempt.job.solve.cache?.exports.some(({ type }) => type !== 'inline');
    // Builds share equal steps, so even such a one could be handed a layer that the store then fails to send.
    if (!this.#current && goesWithout && importing.size === 0) return;
    this.#current ??= goesWithout ? this.#begin([]) : this.#beginWithCache(entries);

    for (let current = this.#current; !attempt.over.aborted; current = this.#current) {
      const rehearsal = await current;
      if (!rehearsal) return;
      const failure = await Promise.all(all.map((solved) => rehearsal.evaluate(solved))).then(
        () => undefined,
        (error: unknown) => ({ error }),
      );
      if (failure && !isStepFailure(messageOf(failure.error))) {
        if (this.#current === current) this.#current = this.#retry(rehearsal, failure.error);
        continue;
      }
      if (this.#suspect) this.#failed(this.#suspect.error);
      for (const blob of rehearsal.downloads.blobs) this.blobs.add(blob);
      return;
    }
  }

  async end(): Promise<void> {
    await (await this.#current)?.end();
    this.#parts.importing.delete(this);
  }

  async #beginWithCache(entries: CacheEntry[]): Promise<Rehearsal | undefined> {
    const { store, output } = this.#parts;
    if (!store.resting) return this.#begin(entries);
    output.warn('import');
    return this.#begin([]);
  }

  /** Gives nothing where the client's build can safely go ahead by itself. */
  async #begin(entries: CacheEntry[]): Promise<Rehearsal | undefined> {
    const { attempt, store, output, importing } = this.#parts;
    const [isLater, beganAt] = [++this.#tries > 1, Date.now()];
    if (entries.length === 0 && !isLater && importing.size === 0) return undefined;
    const downloads = new Downloads(entries.length === 0 && isLater ? patienceWithOthersMs : undefined);
    const parts = {
      link: attempt.slot.link,
      solve: attempt.job.solve,
      over: attempt.over,
      show: output.showRehearsed,
      downloads,
    };
    const rehearsal = new Rehearsal(parts);
    if (entries.length === 0) return rehearsal;

    importing.add(this);
    const found = await rehearsal.import(entries).catch((error: unknown) => this.#failed(error));
    const error = rehearsal.errors.find((one) => !isUnknownTag(one));
    if (error) this.#failed(error);
    if (error && Date.now() - beganAt > slowFailureMs) store.rest();
    if (found) return rehearsal;
    await rehearsal.end();
    importing.delete(this);
    return this.#begin([]);
  }

  async #retry(failed: Rehearsal, error: unknown): Promise<Rehearsal | undefined> {
    const { attempt, backend, names, store, output, importing } = this.#parts;
    await failed.end();
    output.closeRehearsed();
    importing.delete(this);
    if (isCorruption(error)) await dropDownloads(attempt.slot.link, attempt.over).catch(() => undefined);
    const isSilence = error instanceof StoreIsSilent;
    if ((!failed.downloads.began && !isSilence) || this.#tries >= maxTries) return undefined;
    // Whoever comes back before the others have let go finds the same steps.
    if (this.#suspect || importing.size > 0) await pause((1 + Math.random()) * pauseMs, attempt.over);
    if (this.#tries === maxTries - 1) await this.#outlastOthers();
    const trySpare = !this.#suspect && isCorruption(error);
    this.#suspect ??= { error };
    if (isSilence) this.#failed(error);
    if (trySpare) store.about(names.own).spare = true;
    return this.#begin(trySpare ? backend.spareImports(names) : []);
  }

  async #outlastOthers(): Promise<void> {
    const { attempt, importing } = this.#parts;
    const [others, deadline] = [[...importing], Date.now() + maxWaitForOthersMs];
    const isHeld = (): boolean => others.some((other) => importing.has(other));
    while (isHeld() && Date.now() < deadline && !attempt.over.aborted) await pause(lookEveryMs);
  }

  #failed(error: unknown): undefined {
    const { attempt, names, store, output } = this.#parts;
    if (attempt.over.aborted) return;
    if (error instanceof StoreIsSilent) store.rest();
    store.about(names.own).upToDateWith = undefined;
    if (output.warn('import')) store.failed('import', attempt.job.repo.key, error);
  }
}
