/** Names for the things that one repo builds: its targets, Dockerfiles and platforms. */
import { createHash } from 'node:crypto';
import { contextUrl } from './index.ts';

type Options = Record<string, string>;

/** Builds that differ in more than their commit get names of their own. The name is also a valid image tag. */
export function variantName(key: string, options: Options, architecture: string, ...more: string[]): string {
  const remote = [subdirectoryOf(contextUrl(options)), options['contextsubdir']].filter(Boolean).join('/');
  const context = options['vcs:localdir:context'] ?? (remote || '.');
  const dockerfile = options['vcs:localdir:dockerfile'] ?? context;
  return nameAt([context, ...(dockerfile === context ? [] : [dockerfile]), ...more], key, options, architecture);
}

/** `place` tells apart the builds of one repo whose options are alike. */
export function nameAt(place: string[], key: string, options: Options, architecture: string): string {
  const { target = '', filename = 'Dockerfile', platform = `linux/${architecture}` } = options;
  const identity = JSON.stringify([key, target, architecture, platform, filename, ...place]);
  const readable = [key.slice(-64), target.slice(0, 24), architecture].filter(Boolean).join('-');
  const hash = createHash('sha256').update(identity).digest('hex').slice(0, 16);
  return `${readable.replace(/[^\w.]+/g, '-')}-${hash}`.replace(/^[.-]+/, '');
}

export const subdirectoryOf = (gitUrl: string): string | undefined =>
  /(?:#[^:]*:|[?&]subdir=)([^&#]+)/.exec(gitUrl)?.[1];
