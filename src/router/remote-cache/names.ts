import { imageKey } from '../../repo-key/image.ts';
import { contextUrl, keyOf, type Clues } from '../../repo-key/index.ts';
import { isInScope } from '../../repo-key/scope.ts';
import { nameAt, subdirectoryOf, variantName } from '../../repo-key/variant.ts';
import type { Attempt } from '../jobs/feature.ts';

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
  const shared = variantName(key, options, architecture);
  const { context = '' } = former.options;
  const directory =
    former.options['vcs:localdir:context'] ?? former.options['contextsubdir'] ?? subdirectoryOf(context);
  const earlier = nameAt([directory ?? '.'], former.key, former.options, architecture);

  // Where the client does not say which directory it builds, only the image tells two Dockerfiles of a repo apart.
  const isLocated =
    'vcs:localdir:dockerfile' in options || (contextUrl(options) !== '' && !('dockerfilekey' in options));
  const image = imageNames.flatMap((list) => list.split(',')).map((name) => imageKey(name.trim()))[0];
  const own = isLocated || !image || image === key ? shared : variantName(key, options, architecture, image);
  return { own, read: [...new Set([own, shared, earlier])], written: [...new Set([own, shared])] };
}

export function namesOf({ group, job: { repo, clues, solveClues, solve, scope } }: Attempt): CacheNames {
  const formerKey = formerKeyOf(solveClues);
  const former = { key: isInScope(scope, formerKey) ? formerKey : repo.key, options: solve.frontendAttrs };
  const build = { key: repo.key, options: clues.attrs, imageNames: clues.imageNames, former };
  return cacheNames(build, group.fleet.architecture);
}

/** The key as release 0.1.0 found it, which named its remote caches. */
function formerKeyOf(clues: Clues): string {
  const repo = keyOf({ ...clues, attrs: { ...clues.attrs, 'input:context': '', contextkey: 'context' } });
  return 'key' in repo ? repo.key : clues.clientName;
}
