import type { RemoteCache as Settings } from '../../api/cache.ts';
import type { Link } from '../../buildkit/link.ts';
import { entryFor, spareEntryFor, withAttrs, type CacheEntry } from '../../buildkit/cache-entries.ts';
import type { CacheNames } from './names.ts';
import type { Operation } from './store.ts';

/** One export, made ready on the link that it will run on. */
export interface Destination {
  entries: CacheEntry[];
  /** In place of the client's. */
  session?: string;
  /** All entries have been written. */
  done?: () => void;
}

/** Where builds' caches are kept. */
export interface Backend {
  /** It is reached with the client's own login. */
  needsLogin: boolean;
  imports: (names: CacheNames) => CacheEntry[];
  /** For a cache that has a corrupt blob. */
  spareImports: (names: CacheNames) => CacheEntry[];
  /** Absent if nothing is exported. */
  destination?: (link: Link, names: CacheNames, options: { spare: boolean }) => Destination;
  /** What a client is told of a fault, if anything. Never the store's own words, which may name the pool's accounts. */
  warning: (operation: Operation) => string | undefined;
}

/** A bucket, a container or a registry. */
export function remoteBackend(settings: Settings): Backend {
  const { s3, azblob, registry, mode } = settings;
  const type = (s3 && 's3') ?? (azblob && 'azblob') ?? 'registry';
  const remedy = registry
    ? `Check your login for ${registry.repository}, and the router's log`
    : "The router's log says why";
  return {
    needsLogin: registry !== undefined,
    imports: ({ read }) => read.map((name) => entryFor(settings, name)),
    spareImports: ({ own }) => [spareEntryFor(settings, own)],
    destination: (_, { own, written }, { spare }) => ({
      entries: [
        ...written.map((name) => entryFor(settings, name)),
        ...(spare ? [spareEntryFor(settings, own)] : []),
      ].map((entry) => withAttrs(entry, { mode })),
    }),
    warning: (operation) =>
      `the pool's ${type} cache could not be ${operation === 'import' ? 'read' : 'written'}; the build goes on. ${remedy}`,
  };
}

/** For a group that has no remote cache, and imports only what trusted builders lend it. */
export const noBackend: Backend = {
  needsLogin: false,
  imports: () => [],
  spareImports: () => [],
  warning: () => "the trusted builds' layers could not be read; the build goes on. The router's log says why",
};
