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
}

const maxBytes = 32 * 2 ** 20;
const bytesPerLayer = 400;

/** The last trusted build under each cache name, for the untrusted groups that start from those. */
export class LayerBook extends EventEmitter<{ built: [name: string, layers: BuiltLayers] }> {
  /** Absent when there are no other routers. Never rejects. */
  askOthers: ((names: string[]) => Promise<(BuiltLayers | undefined)[][]>) | undefined;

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
}
