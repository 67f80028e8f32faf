import { LRUCache } from 'lru-cache';
import { savingOf } from '../../../api/cache.ts';
import type { Routing } from '../../../api/routing.ts';
import { mountsUsedIn, type CacheMount, type MountUse } from '../../../buildkit/llb.ts';
import type { GatewayResult_Ref as Ref } from '../../../buildkit/messages.ts';
import { namespaceOf } from '../../../repo-key/namespace.ts';
import { onAbort } from '../../../util/abort.ts';
import type { Attempt, Feature, Hooks } from '../../jobs/feature.ts';
import type { BuilderGroup } from '../../placement/group.ts';
import { maxStalenessMs } from '../../routes/route-book.ts';
import { untilLetGo } from '../give-way.ts';
import { labelOf, type Figures } from './catalog.ts';
import { Reports, type Parts as ReportParts } from './reports.ts';
import { Restores } from './restores.ts';
import { Saver } from './saver.ts';
import { Stock } from './stock.ts';

const everyMs = 250;
const maxFigures = { repos: 10_000, mounts: 64 };

interface Parts extends ReportParts {
  group: BuilderGroup;
  routing: () => Routing;
}

/** `saveEvery`, as builds see it: one that passes has its mounts saved, and one that lacks them has them restored. */
export class Saves implements Feature {
  readonly #group: BuilderGroup;
  readonly #stock = new Stock();
  readonly #saver: Saver;
  readonly #restores: Restores;
  /** By key and label, until a save takes them to the bucket. */
  readonly #figures = new LRUCache<string, Map<string, Figures>>({ max: maxFigures.repos });

  constructor({ group, routing, ...parts }: Parts) {
    const reports = new Reports(parts);
    this.#group = group;
    this.#restores = new Restores({ routing, reports, noteFigures: this.#noteFigures });
    this.#saver = new Saver({
      ...{ group, reports },
      figuresOf: (key) => this.#figures.get(key),
      // The save has left the sizes known, so asking again costs nothing.
      onSaved: (builder, key) => this.#stock.forget(builder, key),
    });
    group.routes.on('emptied', (key, emptiedOn) => this.#saving && this.#saver.schedule.owe({ key, emptiedOn }));
  }

  start(closed: AbortSignal): void {
    const timer = setInterval(() => this.#saver.advance(), everyMs).unref();
    // By then the routes are loaded.
    setTimeout(() => this.#takeOverDebts(), everyMs).unref();
    onAbort(closed, () => clearInterval(timer));
  }

  /** For each builder, how many repos are yet to be saved before it may go. */
  owed(): Map<string, number> {
    const daemons = this.#saving ? this.#group.fleet.daemons : [];
    return new Map(daemons.map((daemon) => [daemon.name, this.#saver.stops.owedBy(daemon).length]));
  }

  async onAttempt(attempt: Attempt): Promise<Hooks | undefined> {
    const [{ job, slot }, group, saving] = [attempt, this.#group, this.#saving];
    const { key } = job.repo;
    if (job.solve.internal) return undefined;
    // A save that is in the bucket could be restored again one day.
    if (!saving) return group.routes.get(key)?.saved && { onSteps: (_, refs) => void this.#usesIn(refs, attempt) };

    await untilLetGo(attempt);
    const [site, shelf] = [{ group, daemon: slot.daemon, key, store: saving.store }, this.#stock.shelfFor(attempt)];
    const empty: CacheMount[] = [];
    let readyAt: number | undefined;
    return {
      onSteps: async (request, refs) => {
        const all = this.#usesIn(refs, attempt);
        if (all.length === 0) return;
        const uses = all.filter(({ mount }) => !all.some((other) => other.emptied && other.mount.id === mount.id));
        empty.push(...(await this.#restores.provide({ attempt, site, shelf, request, uses })));
        readyAt ??= Date.now();
      },
      beforeEnd: (succeeded) => {
        if (succeeded && readyAt) {
          for (const mount of attempt.steps.cached < attempt.steps.total ? empty : [])
            this.#noteFigures(key, mount, { coldMs: Date.now() - readyAt });
          if (slot.daemon.name === slot.home) this.#saver.schedule.owe({ key, builtAt: Date.now() });
        }
        return Promise.resolve();
      },
    };
  }

  beforePrune(builder: string): Promise<void> {
    this.#stock.forget(builder);
    return this.#saver.stopOn(builder, 'the builder is being pruned');
  }

  settled(): Promise<unknown> {
    return Promise.all([this.#saver.settled(), this.#restores.settled()]);
  }

  get #saving(): ReturnType<typeof savingOf> {
    return savingOf(this.#group.config.cache);
  }

  /** The repo's mounts in these results. Those that the daemon is about to empty are noted as such. */
  #usesIn(refs: Ref[], { job, slot }: Attempt): MountUse[] {
    const { key } = job.repo;
    const uses = refs.flatMap(({ definition }) => mountsUsedIn(definition, `${namespaceOf(key)}/`));
    const emptied = new Set(uses.flatMap(({ mount, emptied }) => (emptied ? mount.id : [])));
    if (emptied.size > 0) this.#group.routes.noteEmptied(key, [...emptied], slot.daemon.name);
    return uses;
  }

  readonly #noteFigures = (key: string, mount: CacheMount, figures: Figures): void => {
    const known = this.#figures.get(key) ?? new Map<string, Figures>();
    if (known.size === maxFigures.mounts) known.clear();
    this.#figures.set(key, known.set(labelOf(mount), { ...known.get(labelOf(mount)), ...figures }));
  };

  /** A router that has gone may have been waiting for `saveEvery` to pass. */
  #takeOverDebts(): void {
    const since = Date.now() - (this.#saving?.everyMs ?? -Infinity) - maxStalenessMs;
    for (const { key, saved, lastBuildAt } of this.#group.routes.all) {
      const builtAt = Math.min(lastBuildAt + maxStalenessMs, Date.now());
      if (saved && lastBuildAt > since) this.#saver.schedule.owe({ key, builtAt });
    }
  }
}
