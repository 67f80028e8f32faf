import { LRUCache } from 'lru-cache';
import { refsOf } from '../../buildkit/messages.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { CounterFactory, GroupCounter } from '../../telemetry/metrics.ts';
import { onAbort } from '../../util/abort.ts';
import type { Attempt, Feature, Hooks } from '../jobs/feature.ts';
import { warmedBy, type BuilderGroup } from '../placement/group.ts';
import type { BuiltLayers, LayerBook, RepoInGroup } from '../routes/layer-book.ts';
import { mayStayLoaded } from './build-export.ts';
import { compressionOf, type Compression } from './compression.ts';
import { Definitions, ignoresCache } from './definitions.ts';
import type { BuildResult } from './export.ts';
import { KeyExports, type Held } from './key-exports.ts';
import { keysDestination } from './lending.ts';
import { namesOf, type CacheNames } from './names.ts';

const maxKnown = 50_000;
/** For an export to finish compressing. */
const maxWaitMs = { prune: 20_000, noCache: 5 * 60_000 };

interface Parts {
  group: BuilderGroup;
  groups: () => BuilderGroup[];
  layers: LayerBook;
  counter: CounterFactory;
  log: Logger;
}

/** What an untrusted builder says is never kept for another. */
export const movesKeys = ({ trust, config: { cache } }: BuilderGroup): boolean =>
  trust === 'Trusted' && cache.mounts.handOver && cache.mounts.scope === 'Repo';

export const repoOf = ({ group, job }: Attempt): RepoInGroup => ({ group: group.name, key: job.repo.key });
export const isAtHome = ({ slot }: Attempt): boolean => slot.daemon.name === slot.home;
export const ranSteps = ({ steps }: Attempt): boolean => steps.cached < steps.total;

/** Keeps the cache keys of each repo's last builds, so that their layers are of use at its next home. */
export class KeysForMoves implements Feature {
  readonly #parts: Parts;
  readonly #exports: KeyExports;
  readonly #results: GroupCounter<'result'>;
  /** By repo. One build with a compression of its own is enough. */
  readonly #compressions = new LRUCache<string, Compression>({ max: maxKnown });
  /** By name, where no step has run since the keys were taken: the builder, and when their build began. */
  readonly #current = new LRUCache<string, { builder: string; began: number }>({ max: maxKnown });

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#exports = new KeyExports(parts.group.reservations);
    this.#results = parts.counter('bkpool_hand_over_exports_total', 'Exports of cache keys for a next home.', 'result');
  }

  async onAttempt(attempt: Attempt): Promise<Hooks | undefined> {
    const { job, group, slot } = attempt;
    if (job.solve.internal || !movesKeys(group)) return undefined;
    await this.#exports.admit(slot.daemon.name, job.repo.key);
    if (group.config.cache.remote) return undefined;

    const { key } = job.repo;
    const compression = compressionOf(job.solve, { ...job.solve.frontendAttrs, ...job.clues.attrs });
    if (compression && this.#compressions.get(key) !== 'own') this.#compressions.set(key, compression);
    if (compression === 'own' || 'no-cache' in job.clues.attrs) this.#outdate(attempt);
    return this.#hooksFor(attempt, namesOf(attempt));
  }

  /** The remote cache has the keys, but only a second export tells which layer lies on which. Never rejects. */
  async followRemote(attempt: Attempt, names: CacheNames, result: BuildResult): Promise<void> {
    const { group, slot } = attempt;
    if (!movesKeys(group) || group.config.cache.remote?.mode !== 'max') return;
    const held = this.#isWanted(attempt) && isSafe(result) && (await this.#exports.hold(slot.daemon, result));
    if (held) this.#export(attempt, names, held);
    else this.#results.inc({ result: 'skipped' });
  }

  /** A build is importing these. Unless it runs a step, the builder will know less than they do. */
  noteImport({ slot }: Attempt, { own }: CacheNames, { began = 0 }: BuiltLayers): void {
    this.#current.set(own, { builder: slot.daemon.name, began });
  }

  async beforePrune(builder: string, over: AbortSignal): Promise<void> {
    const { group, layers } = this.#parts;
    if (group.trust !== 'Trusted') return;
    layers.outdate({ group: group.name });
    // A prune passes over whatever is loaded.
    await this.#exports.clear({ builder }, maxWaitMs.prune, over);
  }

  settled(): Promise<void> {
    return this.#exports.settled();
  }

  #hooksFor(attempt: Attempt, names: CacheNames): Hooks {
    const { job, slot, over } = attempt;
    const [{ key }, definitions] = [job.repo, new Definitions()];
    const mayExport = (): boolean =>
      this.#compressions.get(key) === 'default' &&
      this.#isWanted(attempt) &&
      !this.#isOutdated(attempt, attempt.placedAt);
    let holding: Promise<Held | undefined> | undefined;
    let [isExported, replacesResults] = [false, false];
    onAbort(over, () => {
      if (isExported) return;
      if (ranSteps(attempt)) this.#current.delete(names.own);
      this.#results.inc({ result: 'skipped' });
      void holding?.then((held) => held?.release());
    });

    return {
      onSteps: (request, refs) => {
        definitions.add(refs, request);
        if (replacesResults || !refs.some(({ definition }) => ignoresCache(definition))) return;
        replacesResults = true;
        this.#outdate(attempt);
      },
      beforeReturn: async (returned, evaluate) => {
        const solved = definitions.of(refsOf(returned).map(({ id }) => id));
        if (solved.size === 0 || !mayExport()) return;
        // The client gets any error from its Solve.
        if (!(await passes(evaluate([...solved.keys()])))) return;
        const result = { solve: job.solve, returned, solved };
        if (over.aborted || !this.#isDue(attempt, names) || !isSafe(result)) return;
        await (holding ??= this.#exports.hold(slot.daemon, result));
      },
      // Only now, so that the client's own outputs choose how its layers are compressed.
      beforeEnd: async (succeeded) => {
        // The next build would join the steps that an earlier export has loaded, and get their old results.
        if (replacesResults) await this.#exports.clear({ builder: slot.daemon.name, key }, maxWaitMs.noCache, over);
        const held = await holding;
        if (!held) return;
        isExported = succeeded && !over.aborted && mayExport();
        if (isExported) this.#export(attempt, names, held);
        else await held.release();
      },
    };
  }

  /** Not where the group lends, whose own export gives the keys. A context with no repo must go with its build. */
  #isWanted(attempt: Attempt): boolean {
    const { group, groups } = this.#parts;
    return attempt.job.repo.source !== 'client' && isAtHome(attempt) && warmedBy(group, groups()).length === 0;
  }

  #isDue(attempt: Attempt, { own }: CacheNames): boolean {
    const [current, { daemon }] = [this.#current.get(own), attempt.slot];
    const isCurrent = current?.builder === daemon.name && !this.#isOutdated(attempt, current.began);
    return (ranSteps(attempt) || !isCurrent) && this.#exports.hasTimeOn(daemon);
  }

  #isOutdated(attempt: Attempt, began: number): boolean {
    return began <= this.#parts.layers.outdatedAt(repoOf(attempt));
  }

  /** Again at its end, for the builds that have run beside it. */
  #outdate(attempt: Attempt): void {
    const outdate = (): void => this.#parts.layers.outdate(repoOf(attempt));
    outdate();
    onAbort(attempt.over, outdate);
  }

  #export(attempt: Attempt, names: CacheNames, held: Held): void {
    const { layers, log } = this.#parts;
    const fields = { key: attempt.job.repo.key, builder: held.daemon.name, name: names.own };
    const current = { builder: fields.builder, began: attempt.placedAt };
    this.#current.set(names.own, current);
    void this.#exports
      .run(held, { ...fields, destination: (link) => keysDestination(link, attempt, names, layers) })
      .then((end) => {
        this.#results.inc({ result: end.result });
        if (end.result === 'exported') log.info('cache keys exported', fields);
        // One that failed would fail again, so it waits for a build that runs a step.
        else if (end.result === 'failed')
          log.info('cache keys not exported', { ...fields, error: messageOf(end.error).slice(0, 300) });
        else if (this.#current.get(names.own) === current) this.#current.delete(names.own);
      });
  }
}

/** A policy that is asked in the client's session cannot be once that has left. */
const isSafe = (result: BuildResult): boolean => !result.solve.sourcePolicySession && mayStayLoaded(result);

const passes = (task: Promise<void>): Promise<boolean> =>
  task.then(
    () => true,
    () => false,
  );
