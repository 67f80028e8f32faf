/** What the bucket holds of one repo. Saves outlive releases: only add optional fields. */
import { z } from 'zod';
import { emptiedSchema, ownedMountSchema, type Emptied, type Saved } from '../../../api/route.ts';
import { isOwned, type CacheMount } from '../../../buildkit/llb.ts';
import { allMounts, isEmptiedSince, latestOf } from '../../routes/emptied.ts';

export const maxPacks = 16;
export const maxParts = 1024;
const maxMounts = 64;
/** A daemon takes no secret of over 500 KiB, which is how it is given the catalog. */
const maxCatalogBytes = 400 * 2 ** 10;

const packSchema = z.object({
  /** It goes into scripts. */
  id: z.string().regex(/^[0-9a-f]{16}$/),
  bytes: z.number(),
  /** One for each of its parts, in no order. */
  blobs: z.array(z.string().regex(/^sha256:[0-9a-f]{64}$/)).max(maxParts),
  parts: z.int().min(1).max(maxParts),
  storedBytes: z.number(),
  uploadMs: z.number(),
});

const figuresSchema = z.object({
  /** How long a build took that found the mount empty. */
  coldMs: z.number().optional(),
  restoreMs: z.number().optional(),
});

const savedMountSchema = figuresSchema.extend({
  mount: z.union([ownedMountSchema, z.object({ id: z.string() })]),
  /** Its size on a builder. */
  bytes: z.number(),
  packs: z.array(packSchema).min(1).max(maxPacks),
  /** When a build last used it, by its builder's clock. Of two saves, the later by this wins. */
  usedAt: z.number(),
  /** When it was read, by a router's clock. */
  savedAt: z.number(),
  from: z.string(),
  /** The copy that was read, and when its daemon says that it was last used, for as long as no build uses it again. */
  record: z.string(),
  leftAt: z.number().optional(),
});

const catalogSchema = z.object({ mounts: z.array(savedMountSchema).max(maxMounts), emptied: z.array(emptiedSchema) });

export type Pack = z.output<typeof packSchema>;
export type Figures = z.output<typeof figuresSchema>;
export type SavedMount = z.output<typeof savedMountSchema>;
export type Catalog = z.output<typeof catalogSchema>;

export function parseCatalog(text: string): Catalog | undefined {
  try {
    return catalogSchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

export const labelOf = (mount: CacheMount): string =>
  JSON.stringify([mount.id, ...(isOwned(mount) ? [mount.uid, mount.gid, mount.mode] : [])]);

export const savedOf = ({ mounts }: Catalog, mount: CacheMount): SavedMount | undefined =>
  mounts.find((saved) => labelOf(saved.mount) === labelOf(mount));

/** Of each mount, the save that was used last, unless the mount has been emptied since. The order makes no difference. */
export function merge(catalogs: Partial<Catalog>[]): Catalog {
  const emptied = latestOf(catalogs.flatMap((catalog) => catalog.emptied ?? []));
  const newestFirst = catalogs
    .flatMap((catalog) => catalog.mounts ?? [])
    .filter(({ mount, savedAt }) => !isEmptiedSince(emptied, mount.id, savedAt))
    .sort((a, b) => b.usedAt - a.usedAt || b.savedAt - a.savedAt);
  const mounts = new Map<string, SavedMount>();
  let bytes = JSON.stringify({ mounts: [], emptied }).length;
  for (const saved of newestFirst) {
    if (mounts.has(labelOf(saved.mount))) continue;
    bytes += Buffer.byteLength(JSON.stringify(saved)) + 1;
    if (mounts.size === maxMounts || bytes > maxCatalogBytes) break;
    mounts.set(labelOf(saved.mount), saved);
  }
  return { mounts: [...mounts.values()], emptied };
}

/** A save goes when a builder would have collected the mount. */
export const expiry = (now: number, keepForMs: number): Emptied => ({
  id: allMounts,
  at: new Date(Math.max(0, now - keepForMs)).toISOString(),
});

export const packsIn = ({ mounts }: Catalog): Pack[] => mounts.flatMap(({ packs }) => packs);

export const sum = <T>(items: T[], valueOf: (item: T) => number): number =>
  items.reduce((total, item) => total + valueOf(item), 0);

export const totalsOf = (catalog: Catalog): Pick<Saved, 'mounts' | 'bytes' | 'storedBytes'> => ({
  mounts: catalog.mounts.length,
  bytes: sum(catalog.mounts, ({ bytes }) => bytes),
  storedBytes: sum(packsIn(catalog), ({ storedBytes }) => storedBytes),
});
