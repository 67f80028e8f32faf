import { z } from 'zod';
import { durationBetween, durationMs } from './duration.ts';
import type { Fault } from './faults.ts';
import { admission, dnsName, overridesOf } from './schema.ts';

const text = z.string().min(1).max(1024);

/** These addresses go into builds' options, which frontends and the history can read: so no user and no query. */
const publicUrl = text.regex(
  /^https?:\/\/[^\s/@?#]+(\/[^\s?#]*)?$/,
  'must be an http or https URL without credentials or a query',
);

const mountFields = z.strictObject({
  scope: z
    .enum(['Repo', 'Shared'])
    .default('Repo')
    .describe(
      '`Repo`: each repo has its own cache mounts. `Shared`: mounts with one id are shared, as on a lone daemon.',
    ),
  keepFor: durationBetween('1s', '87600h')
    .default('336h')
    .describe('How long an unused cache mount stays, space permitting.'),
  handOver: z.boolean().default(true).describe("Copy a repo's cache mounts to its new home when it moves."),
  saveEvery: durationBetween('1s', '87600h')
    .optional()
    .describe(
      "Save a repo's cache mounts in the remote cache, at most this often, and restore them on a builder that lacks them. Needs `s3` or `azblob`.",
    ),
  helperImage: text
    .regex(/^[a-z0-9][\w.:@/-]*$/, 'must be the name of an image')
    .default('busybox:1.37')
    .describe('The BusyBox image with which builders copy cache mounts. They pull it without a login.'),
});

const aboutMounts = 'The directories of `RUN --mount=type=cache`.';
const mounts = mountFields.prefault({}).describe(aboutMounts);

const stores = {
  s3: z
    .strictObject({
      bucket: text.describe('The name of the bucket.'),
      region: text.describe("The bucket's region."),
      endpoint: publicUrl.optional().describe('The URL of a store other than AWS.'),
      pathStyle: z.boolean().optional().describe("Put the bucket into the URL's path, not into its host name."),
      prefix: text.optional().describe("Goes before every object's name, such as `web/`."),
    })
    .optional()
    .describe("An S3 bucket, reached with the builder's credentials."),
  azblob: z
    .strictObject({
      accountUrl: publicUrl.describe('The URL of the storage account.'),
      container: text.describe('The name of the container.'),
    })
    .optional()
    .describe("An Azure Blob Storage container, reached with the builder's Entra identity."),
  registry: z
    .strictObject({
      repository: text
        .regex(
          /^([a-zA-Z0-9.-]+(:[0-9]+)?\/)?[a-z0-9][a-z0-9._-]*(\/[a-z0-9][a-z0-9._-]*)*$/,
          'must be a repository without a scheme or a tag, such as registry.example.com/ci/cache',
        )
        .describe('A repository without a tag, such as `registry.example.com/ci/cache`.'),
    })
    .optional()
    .describe("A repository in a registry, reached with the client's own login."),
  mode: z
    .enum(['min', 'max'])
    .default('max')
    .describe("`max` exports every stage's layers, `min` only those of the result."),
};

const oneStore = 'set exactly one of s3, azblob and registry';
const hasOneStore = ({ s3, azblob, registry }: { s3?: object; azblob?: object; registry?: object }): boolean =>
  [s3, azblob, registry].filter(Boolean).length === 1;

const remote = z.strictObject(stores).refine(hasOneStore, oneStore);

/** What a router knows of a pool's `cache`: everything but the credentials. */
export const cacheSchema = z.strictObject({ mounts, remote: remote.optional() });

export const poolCacheSchema = z.strictObject({
  mounts,
  remote: z
    .strictObject({
      ...stores,
      credentialsSecret: dnsName
        .optional()
        .describe(
          "A Secret of `AWS_*` or Entra `AZURE_*` variables for the builders. Default: their service account's identity.",
        ),
    })
    .refine(hasOneStore, oneStore)
    .meta(
      admission({ rule: '[has(self.s3), has(self.azblob), has(self.registry)].exists_one(x, x)', message: oneStore }),
    )
    .optional()
    .describe('A layer cache that all builders share. Set exactly one of `s3`, `azblob` and `registry`.'),
});

const groupMounts = overridesOf(mountFields).optional().describe(aboutMounts);
export const groupCacheSchema = cacheSchema.extend({ mounts: groupMounts });
export const poolGroupCacheSchema = poolCacheSchema.extend({ mounts: groupMounts });

export type Cache = z.output<typeof cacheSchema>;
export type RemoteCache = z.output<typeof remote>;

interface GroupCache<Remote = RemoteCache> {
  trust: string;
  cache?: { mounts?: Partial<Cache['mounts']>; remote?: Remote };
}

export function inheritedCache<Whole extends Cache>(
  main: Whole,
  { trust, cache }: GroupCache<Whole['remote']>,
): Pick<Whole, 'mounts' | 'remote'> {
  const remote = cache?.remote ?? (trust === 'Trusted' ? main.remote : undefined);
  return { mounts: { ...main.mounts, ...cache?.mounts }, remote };
}

/** Only a builder can reach these stores with no client's help. */
const holdsSaves = (store: RemoteCache | undefined): store is RemoteCache => Boolean(store?.s3 ?? store?.azblob);

/** Nothing in a group that inherits `saveEvery` and cannot honour it, as an untrusted one without a store of its own. */
export function savingOf({ mounts, remote: store }: Cache): { store: RemoteCache; everyMs: number } | undefined {
  const { saveEvery, scope } = mounts;
  return saveEvery && scope === 'Repo' && holdsSaves(store) ? { store, everyMs: durationMs(saveEvery) } : undefined;
}

/** For each place where `saveEvery` is set and can do nothing. */
export function faultsOfSaves({ cache, groups = [] }: { cache: Cache; groups?: GroupCache[] }): Fault[] {
  const faultsOf = ({ mounts, remote: store }: Cache, ...at: PropertyKey[]): Fault[] => {
    const field = [...at, 'cache', 'mounts', 'saveEvery'];
    if (!holdsSaves(store)) return [{ field, what: 'needs cache.remote with s3 or azblob. Add one, or remove this' }];
    return mounts.scope === 'Repo' ? [] : [{ field, what: 'needs scope: Repo, since shared mounts belong to no repo' }];
  };
  return [
    ...(cache.mounts.saveEvery ? faultsOf(cache) : []),
    ...groups.flatMap((group, index) =>
      group.cache?.mounts?.saveEvery ? faultsOf(inheritedCache(cache, group), 'groups', index) : [],
    ),
  ];
}

/** The path below which a cache keeps all of its objects. */
function rootOf({ s3, azblob, registry }: RemoteCache): string {
  const host = (url = ''): string => url.replace(/^https?:\/\/|\/+$/g, '').toLowerCase();
  if (s3) return `s3 ${host(s3.endpoint)}/${s3.bucket}/${s3.prefix ?? ''}`;
  return azblob ? `azblob ${host(azblob.accountUrl)}/${azblob.container}/` : `registry ${registry?.repository}:`;
}

/** Also where one lies within the other. */
export const isSameStore = (a: RemoteCache | undefined, b: RemoteCache | undefined): boolean =>
  a !== undefined && b !== undefined && (rootOf(a).startsWith(rootOf(b)) || rootOf(b).startsWith(rootOf(a)));
