import type { Cache } from '../../api/cache.ts';
import { chainsOf, type Layer } from '../../buildkit/cache-manifest.ts';
import type { Link } from '../../buildkit/link.ts';
import type { HistoryEvent_Record as BuildRecord } from '../../buildkit/messages.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { GroupCounter } from '../../telemetry/metrics.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import { waitWhile } from '../../util/timing.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Reservations } from '../placement/reservations.ts';
import type { LayerBook } from '../routes/layer-book.ts';
import type { Route } from '../routes/route-book.ts';
import { heldPartsOf, lastWithoutCache, latestProvenances, readChains, readHistory } from './chains.ts';
import { copyChains } from './layers.ts';

const timeoutMs = 10 * 60_000;
/** For the exports of an old home's last builds, all together. */
const maxExportWaitMs = 2 * 60_000;

export interface LayerParts {
  layers: LayerBook;
  groupId: string;
}

interface Parts extends LayerParts {
  fleet: Fleet;
  reservations: Reservations;
  settings: () => Cache;
  copiedBytes: GroupCounter;
  log: Logger;
}

/** Sends layers after cache mounts. They can be downloaded again, so no build waits for them, and nothing is retried. */
export class LayerMoves {
  readonly #parts: Parts;
  /** One repo at a time, in the whole group: unpacking takes a builder's CPU. */
  #last: Promise<void> = Promise.resolve();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves when the moves that have begun are over. */
  settled(): Promise<void> {
    return this.#last;
  }

  /** Holds the source from now on, since it may go as soon as it owes no mounts. */
  follow(source: Daemon, moved: Promise<Route[]>): void {
    const release = source.hold();
    const inTurn = (routes: Route[]): Promise<void> =>
      routes.length > 0 ? (this.#last = this.#last.then(() => this.#moveAll(source, routes))) : Promise.resolve();
    void moved.then(inTurn).finally(release);
  }

  async #moveAll(source: Daemon, routes: Route[]): Promise<void> {
    const { log, copiedBytes } = this.#parts;
    if (!source.spec.ready) return;
    const failed = (fields: object, error: unknown): void =>
      void log.warn('layers not handed over', { from: source.name, ...fields, error: messageOf(error).slice(0, 300) });
    const moveEach = async (from: Link): Promise<void> => {
      const history = await readHistory(from, AbortSignal.timeout(timeoutMs));
      const deadline = Date.now() + maxExportWaitMs;
      for (const route of routes) {
        const fields = { key: route.key, to: route.builder };
        await waitWhile(() => from.alive && this.#isExporting(source.name, route.key), deadline - Date.now());
        try {
          const bytes = await this.#move(route, history.get(namespaceOf(route.key)) ?? [], from);
          copiedBytes.inc({}, bytes);
          log.info('layers handed over', { from: source.name, ...fields, bytes });
        } catch (error) {
          failed(fields, error);
        }
      }
    };
    await source.use(moveEach).catch((error: unknown) => failed({}, error));
  }

  #isExporting(builder: string, key: string): boolean {
    const { reservations } = this.#parts;
    return (
      reservations.isCopied('keys', builder, key) ||
      reservations.exportsOn(builder) ||
      reservations.othersExportOn(builder)
    );
  }

  async #move({ key, builder }: Route, records: BuildRecord[], from: Link): Promise<number> {
    const { fleet, settings, layers, groupId } = this.#parts;
    const { remote, mounts } = settings();
    const [repo, signal] = [{ group: groupId, key }, AbortSignal.timeout(timeoutMs)];
    const copy = async (chains: Layer[][]): Promise<number> => {
      const target = fleet.daemon(builder);
      if (chains.length === 0 || !target?.up) return 0;
      return copyChains(chains, { source: from, target, helperImage: mounts.helperImage }, signal);
    };
    // That build may have come through a router that is gone, or that we do not know.
    layers.outdate(repo, lastWithoutCache(records, Date.now()));

    // Without keys, only a remote cache can tell the new home which step a layer came from.
    const provenances = latestProvenances(key, records, fleet.architecture);
    const recorded = await readChains(from, provenances, { imagesOnly: !remote, signal });
    // These go first and by themselves, since there may be no room for the rest.
    const bytes = await copy(recorded);
    const keyed = [...(await layers.currentOf(repo)).values()].flatMap(chainsOf);
    return bytes + (await copy(await heldPartsOf(keyed, from, signal)));
  }
}
