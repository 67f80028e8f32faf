import { z } from 'zod';
import { durationSchema } from './duration.ts';

const text = z.string().min(1).max(1024);

const mountsSchema = z.strictObject({
  scope: z
    .enum(['Repo', 'Shared'])
    .default('Repo')
    .describe(
      '`Repo`: each repo has its own cache mounts. `Shared`: mounts with one id are shared, as on a lone daemon.',
    ),
  keepFor: durationSchema.default('336h').describe('How long an unused cache mount stays, space permitting.'),
});

const remoteSchema = z
  .strictObject({
    s3: z
      .strictObject({
        bucket: text,
        region: text,
        endpoint: z.url({ protocol: /^https?$/ }).optional(),
        pathStyle: z.boolean().optional(),
        prefix: text.optional(),
      })
      .optional(),
    azblob: z.strictObject({ accountUrl: z.url({ protocol: /^https?$/ }), container: text }).optional(),
    registry: z.strictObject({ repository: text }).optional(),
    mode: z.enum(['min', 'max']).default('max'),
  })
  .refine(({ s3, azblob, registry }) => [s3, azblob, registry].filter(Boolean).length === 1, {
    error: 'set exactly one of s3, azblob and registry',
  });

/** What a router knows of a pool's `cache`: everything but the credentials. */
export const cacheSchema = z.strictObject({ mounts: mountsSchema.prefault({}), remote: remoteSchema.optional() });

export type Cache = z.output<typeof cacheSchema>;
export type RemoteCache = z.output<typeof remoteSchema>;
