import { z } from 'zod';
import type { RemoteCache } from '../api/cache.ts';

/** A cache import or export, as BuildKit takes it. */
export interface CacheEntry {
  type: string;
  attrs: Record<string, string>;
}

/** It never holds a credential. */
export function entryFor({ s3, azblob, registry }: RemoteCache, name: string): CacheEntry {
  if (s3) {
    const { bucket, region, endpoint, pathStyle, prefix } = s3;
    const optional = { ...(endpoint && { endpoint_url: endpoint }), ...(prefix && { prefix }) };
    return { type: 's3', attrs: { bucket, region, name, use_path_style: String(pathStyle === true), ...optional } };
  }
  if (azblob) return { type: 'azblob', attrs: { account_url: azblob.accountUrl, container: azblob.container, name } };
  return { type: 'registry', attrs: { ref: `${registry?.repository}:${name}` } };
}

/** An export never replaces a blob that is there, however corrupt. This one's blobs have other names. */
export function spareEntryFor(settings: RemoteCache, name: string): CacheEntry {
  const entry = entryFor(settings, `${name}-spare`);
  if (settings.registry) return withAttrs(entry, { compression: 'zstd', 'force-compression': 'true' });
  return withAttrs(entry, { blobs_prefix: 'blobs/spare/' });
}

export const withAttrs = ({ type, attrs }: CacheEntry, more: Record<string, string>): CacheEntry => ({
  type,
  attrs: { ...attrs, ...more },
});

/** The client's own caches, as it names them to a frontend. What is not a list is for the frontend to complain about. */
export function importsIn(options: Record<string, string>): CacheEntry[] {
  const refs = (options['cache-from'] ?? '').split(',').filter(Boolean);
  const fromRegistries = refs.map((ref) => ({ type: 'registry', attrs: { ref } }));
  try {
    const listed = importsSchema.parse(JSON.parse(options['cache-imports'] || '[]'));
    return [...listed.map(({ Type, Attrs }) => ({ type: Type, attrs: Attrs ?? {} })), ...fromRegistries];
  } catch {
    return fromRegistries;
  }
}

const importsSchema = z.array(z.object({ Type: z.string(), Attrs: z.record(z.string(), z.string()).nullish() }));
