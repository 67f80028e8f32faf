import { createHash } from 'node:crypto';
import type { RemoteCache } from '../../api/cache.ts';

/** A cache import or export, as BuildKit takes it. It never holds a credential: frontends can read it. */
export interface CacheEntry {
  type: 's3' | 'azblob' | 'registry';
  attrs: Record<string, string>;
}

/**
 * An export replaces the last one of its name, so builds that differ in more than their commit get names of their own.
 * The name is also a valid image tag.
 */
export function cacheName(key: string, attrs: Record<string, string>, architecture: string): string {
  const { target = '', filename = 'Dockerfile', platform = `linux/${architecture}` } = attrs;
  const directory = attrs['vcs:localdir:context'] ?? attrs['contextsubdir'] ?? gitSubdirectory(attrs['context']) ?? '.';
  const identity = JSON.stringify([key, target, architecture, platform, filename, directory]);
  const readable = [key.slice(-64), target.slice(0, 24), architecture].filter(Boolean).join('-');
  const hash = createHash('sha256').update(identity).digest('hex').slice(0, 16);
  return `${readable.replace(/[^\w.]+/g, '-')}-${hash}`.replace(/^[.-]+/, '');
}

const gitSubdirectory = (context = ''): string | undefined => /(?:#[^:]*:|[?&]subdir=)([^&#]+)/.exec(context)?.[1];

export function entryFor({ s3, azblob, registry }: RemoteCache, name: string): CacheEntry {
  if (s3) {
    const { bucket, region, endpoint, pathStyle, prefix } = s3;
    const optional = { ...(endpoint && { endpoint_url: endpoint }), ...(prefix && { prefix }) };
    return { type: 's3', attrs: { bucket, region, name, use_path_style: String(pathStyle === true), ...optional } };
  }
  if (azblob) return { type: 'azblob', attrs: { account_url: azblob.accountUrl, container: azblob.container, name } };
  return { type: 'registry', attrs: { ref: `${registry?.repository}:${name}` } };
}

export const withAttrs = ({ type, attrs }: CacheEntry, more: Record<string, string>): CacheEntry => ({
  type,
  attrs: { ...attrs, ...more },
});
