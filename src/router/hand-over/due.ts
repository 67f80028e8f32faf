import type { Daemon } from '../fleet/daemon.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { isActive } from '../placement/shed.ts';
import type { Route } from '../routes/route-book.ts';

/** The builder from which a repo's mounts are due to be copied, if there is one, and one to copy them to. */
export function sourceOf(
  route: Route,
  fleet: Pick<Fleet, 'builders' | 'daemon' | 'daemons'>,
  now: number,
): Daemon | undefined {
  const home = fleet.builders.get(route.builder);
  if (!route.cacheAt || home?.name === route.cacheAt) return undefined;
  const source = fleet.daemon(route.cacheAt);
  // Moving them all would pile every repo onto the last builders each evening, to stay there the next day.
  const staysBehind = route.pinned || (source?.spec.willReturn && !isActive(route, now));
  // Not only those that are up: a builder that replaces another is not, at the moment when that one may be let go.
  const hasTarget = home
    ? fleet.daemon(home.name)?.promising
    : !staysBehind && fleet.daemons.some(({ promising }) => promising);
  return hasTarget && source?.spec.ready ? source : undefined;
}
