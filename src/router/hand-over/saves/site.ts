import type { RemoteCache } from '../../../api/cache.ts';
import { durationMs } from '../../../api/duration.ts';
import type { Place } from '../give-way.ts';
import { expiry, merge, type Catalog } from './catalog.ts';
import { Files } from './files.ts';

/** A repo on a builder, with the store that its group saves to. */
export interface Site extends Place {
  key: string;
  store: RemoteCache;
}

export const filesOf = ({ store, key, group, daemon }: Site): Files =>
  new Files(store, key, group, daemon.answered?.architecture ?? group.fleet.architecture);

/** Without what has expired, or has been emptied since: the route knows of that before the bucket does. */
export function current(
  { group: { routes, config }, key }: Pick<Site, 'group' | 'key'>,
  ...catalogs: Partial<Catalog>[]
): Catalog {
  const emptied = [...(routes.get(key)?.emptied ?? []), expiry(Date.now(), durationMs(config.cache.mounts.keepFor))];
  return merge([...catalogs, { emptied }]);
}
