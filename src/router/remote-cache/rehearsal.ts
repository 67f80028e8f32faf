import { Manifests } from '../../buildkit/cache-import.ts';
import type { Link } from '../../buildkit/link.ts';
import { stepsIn } from '../../buildkit/llb.ts';
import type { SolveRequest, StatusResponse } from '../../buildkit/messages.ts';
import type { StatusResponse_Vertex as Vertex } from '../../buildkit/messages.ts';
import { onBehalfOf, OwnBuild } from '../../buildkit/own-build.ts';
import { within } from '../../util/timing.ts';
import type { Solved } from './definitions.ts';
import type { CacheEntry } from '../../buildkit/cache-entries.ts';
import { Downloads, StoreIsSilent } from '../../buildkit/cache-transfers.ts';

const lookEveryMs = 200;
const endTimeoutMs = 5000;

export const isImportStep = ({ name }: { name: string }): boolean => name.startsWith('importing cache manifest from ');

/** The steps before it are reported as cached too, but as having taken no time. */
const wasLoaded = ({ inputs, cached, started, completed, error }: Vertex): boolean =>
  inputs.length > 0 && cached && !error && completed !== undefined && completed.nanos !== started?.nanos;

interface Parts {
  link: Link;
  /** The client's. */
  solve: SolveRequest;
  over: AbortSignal;
  show: (status: StatusResponse) => Promise<void>;
  downloads: Downloads;
}

/**
 * Runs a client's steps in a build of our own, which alone imports the pool's cache. The client's build then joins
 * them. A step that fails stays failed for as long as any build has it loaded, so only this way can we start again.
 */
export class Rehearsal {
  readonly downloads: Downloads;

  readonly #build: OwnBuild;
  readonly #stopping = new AbortController();
  readonly #following: Promise<void>;
  readonly #manifests = new Manifests();
  /** For each definition, how to ask for one of its steps. */
  readonly #steps = new Map<Solved, ReturnType<typeof stepsIn>>();
  readonly #fetched = new Set<string>();
  #imports: CacheEntry[] = [];
  #ending: Promise<unknown> | undefined;

  constructor({ link, solve, over, show, downloads }: Parts) {
    this.downloads = downloads;
    this.#build = new OwnBuild(link, over, onBehalfOf(solve));
    const look = (): unknown => downloads.isOverdue(Date.now()) && this.#stopping.abort(new StoreIsSilent());
    const timer = setInterval(look, lookEveryMs);
    this.#following = this.#follow(show, over)
      .catch((error: unknown) => this.#stopping.abort(error))
      .finally(() => clearInterval(timer));
  }

  /** Why a manifest could not be read. */
  get errors(): string[] {
    return this.#manifests.errors;
  }

  /** False if there is nothing to import. */
  async import(entries: CacheEntry[]): Promise<boolean> {
    await this.#manifests.read(this.#build, entries);
    this.#imports = entries;
    return this.errors.length < entries.length;
  }

  /** With every layer of the result on the builder, so that nothing which the client does with it needs the store. */
  async evaluate(solved: Solved): Promise<void> {
    this.#steps.set(solved, stepsIn(solved.definition));
    await this.#fetch(solved);
  }

  /** Resolves once the builder has let go of the steps, and all of their progress has been shown. */
  async end(): Promise<void> {
    this.#stopping.abort();
    // A manifest that never comes keeps the progress open, but then no step was loaded.
    const shown = this.#manifests.awaited ? undefined : this.#following;
    await (this.#ending ??= within(endTimeoutMs, Promise.allSettled([this.#build.end(), shown])));
  }

  async #fetch({ definition, sourcePolicies, cacheImports }: Solved): Promise<void> {
    const steps = { definition, sourcePolicies, cacheImports: [...cacheImports, ...this.#imports] };
    await this.#build.unpack(steps, this.#stopping.signal);
  }

  /**
   * Another build with an equal step may have ours loaded from the store. If a layer is lost, that build cannot get round
   * it until we let go, and we would find out only when a later step needs the layer.
   */
  #fetchAtOnce({ digest }: Vertex): void {
    for (const [solved, stepOf] of this.#steps) {
      const definition = this.#fetched.has(digest) ? undefined : stepOf(digest);
      if (!definition) continue;
      this.#fetched.add(digest);
      this.#fetch({ ...solved, definition }).catch(
        (error: unknown) => this.downloads.began && this.#stopping.abort(error),
      );
    }
  }

  async #follow(show: Parts['show'], over: AbortSignal): Promise<void> {
    for await (const status of this.#build.progress(over)) {
      this.downloads.see(status, Date.now());
      if (this.#manifests.awaited) {
        this.#manifests.see(status);
        continue;
      }
      for (const vertex of status.vertexes.filter(wasLoaded)) this.#fetchAtOnce(vertex);
      await show(status);
    }
  }
}
