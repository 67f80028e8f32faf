import { EventEmitter } from 'node:events';
import { LRUCache } from 'lru-cache';
import type { CacheManifest } from '../../buildkit/cache-manifest.ts';
import { minimum } from '../../util/minimum.ts';

/** The cache keys of a trusted build's layers, which stay on its builder. Routers show each other these: only add to it. */
export interface BuiltLayers extends CacheManifest {
  key: string;
  group: string;
  builder: string;
  at: number;
  /** When its build began. Absent from an earlier release. */
  began?: number;
}

export interface RepoInGroup {
  /** The group's id. */
  group: string;
  key: string;
}

/** What one router knows of a repo. */
export interface RepoLayers {
  built: [name: string, layers: BuiltLayers][];
  outdatedAt: number;
}

const maxBytes = 32 * 2 ** 20;
const bytesPerLayer = 400;
/** For 16 targets or Dockerfiles, each of which may have two. */
const maxNamesOfRepo = 32;
const maxOutdated = 50_000;

const idOf = (group: string, key?: string): string => JSON.stringify([group, key]);
const newestFirst = (built: RepoLayers['built']): RepoLayers['built'] => built.sort(([, a], [, b]) => b.at - a.at);

/** The last trusted build under each cache name: for a repo's next home, and for untrusted groups that start from it. */
export class LayerBook extends EventEmitter<{ built: [name: string, layers: BuiltLayers] }> {
  /** Absent when there are no other routers. Never rejects. */
  askOthers: ((names: string[]) => Promise<(BuiltLayers | undefined)[][]>) | undefined;
  askOthersAbout: ((repo: RepoInGroup) => Promise<RepoLayers[]>) | undefined;

  readonly #outdated = new LRUCache<string, number>({ max: maxOutdated });
  readonly #byName = new LRUCache<string, BuiltLayers>({
    maxSize: maxBytes,
    sizeCalculation: ({ config, layers }) => config.length + bytesPerLayer * (layers.length + 1),
  });

  /** The build's own name comes first. */
  put(names: string[], layers: BuiltLayers): void {
    for (const name of names) this.#byName.set(name, layers);
    if (names[0]) this.emit('built', names[0], layers);
  }

  /** What this router knows under each of the names. */
  own(names: string[]): (BuiltLayers | undefined)[] {
    return names.map((name) => this.#byName.get(name));
  }

  /** The newest that any router has, under the first name that has any. */
  async find(names: string[]): Promise<BuiltLayers | undefined> {
    const answers = [this.own(names), ...((await this.askOthers?.(names)) ?? [])];
    const newest = names.map((_, index) =>
      minimum(
        answers.flatMap((answer) => answer[index] ?? []),
        ({ at }) => -at,
      ),
    );
    return newest.find(Boolean);
  }

  /** The keys of builds that had begun by then may name results that have been replaced or removed. No key: all repos. */
  outdate({ group, key }: { group: string; key?: string }, at = Date.now()): void {
    const id = idOf(group, key);
    this.#outdated.set(id, Math.max(at, this.#outdated.get(id) ?? 0));
  }

  /** As far as this router knows. */
  outdatedAt({ group, key }: RepoInGroup): number {
    return Math.max(this.#outdated.get(idOf(group)) ?? 0, this.#outdated.get(idOf(group, key)) ?? 0);
  }

  ownOf(repo: RepoInGroup): RepoLayers {
    const built = [...this.#byName.entries()].filter(([, { group, key }]) => group === repo.group && key === repo.key);
    return { built: newestFirst(built).slice(0, maxNamesOfRepo), outdatedAt: this.outdatedAt(repo) };
  }

  /** By name, the newest keys that any router has and none knows to be outdated. */
  async currentOf(repo: RepoInGroup): Promise<Map<string, BuiltLayers>> {
    const others = (await this.askOthersAbout?.(repo)) ?? [];
    const answers = [this.ownOf(repo), ...others];
    const outdatedAt = Math.max(...answers.map((answer) => answer.outdatedAt));
    // The router that knew may be gone by the next time.
    if (outdatedAt > this.outdatedAt(repo)) this.outdate(repo, outdatedAt);

    const current = new Map<string, BuiltLayers>();
    for (const [name, built] of newestFirst(answers.flatMap((answer) => answer.built))) {
      if (current.size === maxNamesOfRepo) break;
      if (!current.has(name) && (built.began ?? 0) > outdatedAt) current.set(name, built);
    }
    return current;
  }
}
