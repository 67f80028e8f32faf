import { measureAll } from '../../buildkit/disk-usage.ts';
import { isValidKey } from '../../repo-key/index.ts';
import { keyOfNamespace } from '../../repo-key/namespace.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Ring } from '../fleet/ring.ts';
import type { RouteBook } from './route-book.ts';

const measureTimeoutMs = 60_000;

/** With nothing stored, keeps the routes in memory true to the ring, so that a repo's move is still noticed. */
export function followRing({ fleet, routes }: { fleet: Fleet; routes: RouteBook }, log: Logger): void {
  let ring = fleet.ring;
  const homeOf = (key: string): string => ring.choicesFor(key)[0] ?? '';

  /** Repos that were built before this router started are known only by their cache mounts. */
  const discover = async (dropped: Daemon, before: Ring): Promise<void> => {
    const { name } = dropped;
    const { mounts } = await dropped.use((link) => measureAll(link, AbortSignal.timeout(measureTimeoutMs)));
    for (const key of mounts.flatMap(({ namespace }) => keyOfNamespace(namespace) ?? [])) {
      if (!isValidKey(key) || routes.isFull) continue;
      if (routes.get(key) || before.choicesFor(key)[0] !== name) continue;
      routes.save({ key, builder: homeOf(key), pinned: false, lastHome: name, cacheAt: name, lastBuildAt: Date.now() });
    }
  };

  // Before the dispatcher, which would place by the old routes.
  fleet.prependListener('change', () => {
    const before = ring;
    if (before === (ring = fleet.ring)) return;
    for (const route of routes.all) routes.save({ ...route, builder: homeOf(route.key) });
    for (const dropped of fleet.daemons.filter(({ name }) => !fleet.builders.has(name))) {
      discover(dropped, before).catch((error: unknown) =>
        log.warn('a dropped builder could not be asked for its cache mounts', {
          builder: dropped.name,
          error: messageOf(error),
        }),
      );
    }
  });
}
