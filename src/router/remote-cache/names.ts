import { createHash } from 'node:crypto';
import { imageKey } from '../../repo-key/image.ts';
import { contextUrl } from '../../repo-key/index.ts';

type Options = Record<string, string>;

/** The caches of one build. An export replaces the last one of its name. */
export interface CacheNames {
  own: string;
  /** Its own comes first in both. */
  read: string[];
  written: string[];
}

export interface Described {
  key: string;
  /** The frontend's. */
  options: Options;
  imageNames: readonly string[];
  /** The same as release 0.1.0 saw them, whose caches are still read. */
  former: { key: string; options: Options };
}

export function cacheNames({ key, options, imageNames, former }: Described, architecture: string): CacheNames {
  const shared = cacheName(key, options, architecture);
  const { context = '' } = former.options;
  const directory =
    former.options['vcs:localdir:context'] ?? former.options['contextsubdir'] ?? subdirectoryOf(context);
  const earlier = nameOf(former.key, former.options, architecture, [directory ?? '.']);

  // Where the client does not say which directory it builds, only the image tells two Dockerfiles of a repo apart.
  const isLocated =
    'vcs:localdir:dockerfile' in options || (contextUrl(options) !== '' && !('dockerfilekey' in options));
  const image = imageNames.flatMap((list) => list.split(',')).map((name) => imageKey(name.trim()))[0];
  const own = isLocated || !image || image === key ? shared : cacheName(key, options, architecture, image);
  return { own, read: [...new Set([own, shared, earlier])], written: [...new Set([own, shared])] };
}

/** Builds that differ in more than their commit get names of their own. The name is also a valid image tag. */
export function cacheName(key: string, options: Options, architecture: string, ...more: string[]): string {
  const remote = [subdirectoryOf(contextUrl(options)), options['contextsubdir']].filter(Boolean).join('/');
  const context = options['vcs:localdir:context'] ?? (remote || '.');
  const dockerfile = options['vcs:localdir:dockerfile'] ?? context;
  return nameOf(key, options, architecture, [context, ...(dockerfile === context ? [] : [dockerfile]), ...more]);
}

function nameOf(key: string, options: Options, architecture: string, place: string[]): string {
  const { target = '', filename = 'Dockerfile', platform = `linux/${architecture}` } = options;
  const identity = JSON.stringify([key, target, architecture, platform, filename, ...place]);
  const readable = [key.slice(-64), target.slice(0, 24), architecture].filter(Boolean).join('-');
  const hash = createHash('sha256').update(identity).digest('hex').slice(0, 16);
  return `${readable.replace(/[^\w.]+/g, '-')}-${hash}`.replace(/^[.-]+/, '');
}

const subdirectoryOf = (gitUrl: string): string | undefined => /(?:#[^:]*:|[?&]subdir=)([^&#]+)/.exec(gitUrl)?.[1];
