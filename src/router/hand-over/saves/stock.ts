/** What a router knows of the mounts that builders have, so that a warm build need not wait to find out. */
import { LRUCache } from 'lru-cache';
import type { StoredMount } from '../../../buildkit/disk-usage.ts';
import type { Link } from '../../../buildkit/link.ts';
import type { Attempt } from '../../jobs/feature.ts';
import { repoAt } from '../give-way.ts';
import { Mounts } from '../mounts.ts';
import { sum } from './catalog.ts';

const maxEntries = 10_000;
const askTimeoutMs = 60_000;
/** To list a mount that was just used, a daemon measures it, which takes time and locks it. Below this, that is quick. */
const smallBytes = 16 * 2 ** 20;
/** By then the daemon's own collection has measured it. */
const largeTrustedMs = 120_000;

export interface Survey {
  copies: StoredMount[];
  unsettled: boolean;
}

/** One repo on one builder. */
export interface Shelf {
  /** It ends with its daemon, and so does what we know. */
  link: Link;
  survey: Promise<Survey>;
  trustedUntil: number;
  /** This router's builds there. No mount that they may have open is measured for another. */
  builds: number;
  /** By label, the mounts that a build has seen to, whatever came of it. */
  tried: Map<string, Promise<unknown>>;
}

export class Stock {
  readonly #shelves = new LRUCache<string, Shelf>({ max: maxEntries });

  /** Asks the builder, if need be. The time for that is while the frontend runs. */
  shelfFor({ job, group, slot: { daemon, link }, over }: Attempt): Shelf {
    const id = `${daemon.name} ${job.repo.key}`;
    const known = this.#shelves.get(id);
    const isGood = known?.link.alive && (known.builds > 0 || Date.now() < known.trustedUntil);
    const survey = (): Promise<Survey> =>
      new Mounts(link, repoAt(group, job.repo.key), AbortSignal.timeout(askTimeoutMs)).survey();
    const shelf: Shelf = isGood ? known : { link, survey: survey(), trustedUntil: 0, builds: 0, tried: new Map() };
    this.#shelves.set(id, shelf);
    shelf.builds += 1;
    over.addEventListener('abort', () => (shelf.builds -= 1));
    if (isGood) return shelf;

    const trust = ({ copies }: Survey): void => {
      if (sum(copies, ({ bytes }) => bytes) > smallBytes) shelf.trustedUntil = Date.now() + largeTrustedMs;
    };
    shelf.survey.then(trust, () => this.#shelves.delete(id));
    return shelf;
  }

  /** For all repos, without a key. */
  forget(builder: string, key?: string): void {
    const ids =
      key === undefined
        ? [...this.#shelves.keys()].filter((id) => id.startsWith(`${builder} `))
        : [`${builder} ${key}`];
    for (const shelf of ids.flatMap((id) => this.#shelves.peek(id) ?? [])) shelf.trustedUntil = 0;
  }
}
