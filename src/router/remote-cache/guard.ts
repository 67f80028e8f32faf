/** The pool's cache holds every repo's layers, under names that are easy to work out. */
import { z } from 'zod';
import type { RemoteCache } from '../../api/cache.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { GatewaySolveRequest, SolveRequest } from '../../buildkit/messages.ts';
import { imageKey } from '../../repo-key/image.ts';
import type { Feature } from '../jobs/feature.ts';
import { importsIn, type CacheEntry } from '../../buildkit/cache-entries.ts';

/** Keeps a client that has only some repos from naming the cache itself. `stores` are those of all groups. */
export const remoteCacheGuard = (stores: () => RemoteCache[]): Feature => ({
  onAttempt({ job }) {
    if (!job.scope || stores().length === 0) return undefined;
    const check = (entries: CacheEntry[]): void => {
      const entry = entries.find((each) => stores().some((store) => reaches(each, store)));
      if (entry) throw refusal(entry, job.client.name);
    };
    check(entriesOfSolve(job.solve));
    return {
      sendSteps(request, send) {
        check(entriesOfSteps(request));
        return send();
      },
    };
  },
});

/** A bucket has other spellings, so the builder's credentials are not lent for any. */
export function reaches({ type, attrs }: CacheEntry, { s3, azblob, registry }: RemoteCache): boolean {
  const hasKey = Boolean(attrs['secret_access_key']);
  if (type === 's3' && s3) return !hasKey || !attrs['access_key_id'] || attrs['bucket'] === s3.bucket;
  if (type === 'azblob' && azblob) return !hasKey || attrs['container'] === azblob.container;
  return type === 'registry' && !!registry && imageKey(attrs['ref'] ?? '') === imageKey(registry.repository);
}

const inRegistry = (ref: string): CacheEntry => ({ type: 'registry', attrs: { ref: ref.trim() } });

function entriesOfSolve({ cache, exporters, legacyExporterAttrs }: SolveRequest): CacheEntry[] {
  // An image that is pushed there would take a cache's tag.
  const images = [...exporters.map(({ attrs }) => attrs), legacyExporterAttrs].flatMap(
    ({ name }) => name?.split(',') ?? [],
  );
  const legacy = cache ? [cache.legacyExportRef, ...cache.legacyImportRefs] : [];
  return [...(cache?.exports ?? []), ...(cache?.imports ?? []), ...[...images, ...legacy].map(inRegistry)];
}

const asClientsWriteIt = z.array(
  z.strictObject({ Type: z.string(), Attrs: z.record(z.string(), z.string()).nullish() }),
);

/** Go reads JSON's keys in any case, so a list in another spelling might mean more to the builder than to us. */
function entriesOfSteps({ cacheImports, frontendOpt }: GatewaySolveRequest): CacheEntry[] {
  try {
    asClientsWriteIt.nullable().parse(JSON.parse(frontendOpt['cache-imports'] || '[]'));
  } catch {
    throw new GrpcError(Code.invalidArgument, 'cache-imports must be a JSON list of objects with only Type and Attrs.');
  }
  return [...cacheImports, ...importsIn(frontendOpt)];
}

function refusal({ type }: CacheEntry, client: string): GrpcError {
  const remedy = type === 'registry' ? 'Use another repository' : 'Use another store, with a key of your own';
  return new GrpcError(
    Code.permissionDenied,
    `the client ${JSON.stringify(client)} may build only some repos, so it may not name the pool's ${type} cache, which holds them all. ${remedy}, or leave that to the pool, which imports and exports by itself.`,
  );
}
