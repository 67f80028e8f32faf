import { createHash } from 'node:crypto';
import { z } from 'zod';
import { mainGroup } from './group.ts';
import { prefixOf } from './names.ts';
import { admission, dnsLabel, type Resource, type ResourceDefinition } from './schema.ts';

const isImmutable = 'is immutable; make another route';
const immutable = admission({ rule: 'self == oldSelf', message: isImmutable });

const spec = z
  .strictObject({
    pool: dnsLabel.meta(immutable).describe('The pool, which is in the same namespace. Immutable.'),
    key: z
      .string()
      .min(1)
      .max(256)
      .meta(immutable)
      .describe("The repo's key, as the `[pool]` line shows it. Immutable."),
    group: dnsLabel.optional().describe('The group in which this is its home. Default: the main one. Immutable.'),
    builder: dnsLabel.describe("The repo's home. Change it to move the repo."),
    pinned: z.boolean().default(false).describe('Only a person moves or removes a pinned route.'),
  })
  .meta(
    admission({
      rule: 'has(self.group) ? has(oldSelf.group) && self.group == oldSelf.group : !has(oldSelf.group)',
      fieldPath: '.group',
      message: isImmutable,
    }),
  );

export const ownedMountSchema = z.object({
  id: z.string().describe("The mount's id, with its namespace."),
  uid: z.int().describe('Its `uid`.'),
  gid: z.int().describe('Its `gid`.'),
  mode: z.int().describe('Its `mode`, as a decimal number.'),
});

export const handOverSchema = z.object({
  from: z.string().describe('The old home.'),
  to: z.string().describe('The new home.'),
  at: z.string().meta({ format: 'date-time' }).describe('When it ended.'),
  mounts: z.int().describe('How many cache mounts were copied.'),
  bytes: z.int().describe('Their size.'),
  error: z.string().optional().describe('Why some or all were not.'),
});

export type HandOver = z.output<typeof handOverSchema>;

const time = z.string().meta({ format: 'date-time' });

const savedSchema = z.object({
  at: time.describe('When the mounts were read.'),
  from: z.string().describe('The builder that they were read on.'),
  mounts: z.int().describe('How many cache mounts the bucket holds of the repo.'),
  bytes: z.int().describe('Their size on a builder.'),
  storedBytes: z.int().describe('Their size in the bucket.'),
});

const restoredSchema = z.object({
  at: time.describe('When it ended.'),
  to: z.string().describe('The builder that lacked them.'),
  mounts: z.int().describe('How many cache mounts came back.'),
  bytes: z.int().describe('Their size.'),
  savedAt: time.optional().describe('When the oldest of them was saved.'),
  error: z.string().optional().describe('Why some or all did not.'),
});

export const emptiedSchema = z.object({
  id: z.string().describe("The mount's id, with its namespace. Empty for all of the repo's mounts."),
  at: time.describe('What was saved of it until then is not restored.'),
});

/** What a route says of the repo's saves. The saves themselves are found without it. */
export const savesFields = {
  saved: savedSchema.optional().describe('The last save of its cache mounts.'),
  saveError: z.string().optional().describe('Why a later one failed.'),
  restored: restoredSchema.optional().describe('The last time that a builder lacked them.'),
  emptied: z.array(emptiedSchema).optional().describe('The mounts that a reset or `--no-cache` has emptied.'),
};

export type Saves = z.output<z.ZodObject<typeof savesFields>>;
export type Saved = z.output<typeof savedSchema>;
export type Restored = z.output<typeof restoredSchema>;
export type Emptied = z.output<typeof emptiedSchema>;

const status = z.object({
  lastBuildAt: z.string().meta({ format: 'date-time' }).optional().describe('The last build, to within ten minutes.'),
  lastHome: z.string().optional().describe("The repo's home at that time."),
  lastBuilder: z.string().optional().describe('Where it was last built, which after a spill is not its home.'),
  switchedAt: z
    .string()
    .meta({ format: 'date-time' })
    .optional()
    .describe(
      'When a build last ran on another builder than the one before. Older copies of its context are not used.',
    ),
  cacheAt: z
    .string()
    .optional()
    .describe('The builder with its cache mounts. Not its home while they are on their way.'),
  ownedMounts: z
    .array(ownedMountSchema)
    .optional()
    .describe('Its cache mounts with `uid`, `gid` or `mode`, which cannot be copied without knowing these.'),
  handOver: handOverSchema.optional().describe('The last time that its cache mounts were copied.'),
  ...savesFields,
});

export type RouteRecord = Resource<z.output<typeof spec>, z.output<typeof status>>;

/** A group's name goes into the hash too, or the group `arm` of `web` would clash with a pool `web-arm`. */
export function routeName(pool: string, key: string, group = mainGroup): string {
  const hash = createHash('sha256').update(group === mainGroup ? key : `${group}\n${key}`);
  return `${prefixOf(pool, group)}-${hash.digest('hex').slice(0, 16)}`;
}

export const routeDefinition: ResourceDefinition = {
  kind: 'BuildkitRoute',
  plural: 'buildkitroutes',
  schema: z
    .object({
      spec: spec.describe('Where a repo is at home.'),
      status: status.optional().describe('Written by the routers.'),
    })
    .describe("Records which builder holds a repo's cache. Losing it costs warmth, never a build."),
  columns: [
    { name: 'Pool', type: 'string', jsonPath: '.spec.pool' },
    { name: 'Key', type: 'string', jsonPath: '.spec.key' },
    { name: 'Builder', type: 'string', jsonPath: '.spec.builder' },
    { name: 'Group', type: 'string', jsonPath: '.spec.group', priority: 1 },
    { name: 'Pinned', type: 'string', jsonPath: '.spec.pinned' },
    { name: 'Last build', type: 'date', jsonPath: '.status.lastBuildAt' },
  ],
};
