import { mainGroup } from '../api/group.ts';
import { prefixOf } from '../api/names.ts';
import type { Pool } from '../api/pool.ts';
import type { GroupDescription } from '../api/pool-groups.ts';

/** One StatefulSet of builders, with all that belongs to it. */
export interface Group extends GroupDescription {
  pool: Pool;
  /** What the names of its objects begin with. */
  prefix: string;
  /** The spec no longer lists it. It is to have no builders, and then no objects. */
  leaving: boolean;
}

export const groupIn = (pool: Pool, description: GroupDescription, { leaving } = { leaving: false }): Group => ({
  ...description,
  pool,
  prefix: prefixOf(pool.metadata.name, description.name),
  leaving,
});

export const isMain = ({ name }: { name: string }): boolean => name === mainGroup;

/** Whether the builders that it starts from now on have claims. Those that it has may be of the other kind. */
export const hasClaims = ({ spec }: Group): boolean => spec.storage.type === 'Volume';
