import { z } from 'zod';
import { readyColumn, statusFields, unobserved } from './conditions.ts';
import { certificateLifetime, durationMs } from './duration.ts';
import { report, type Fault } from './faults.ts';
import { trustSchema } from './group.ts';
import { faultsOfOidc, jobLifetime, oidcFields, oidcRules } from './oidc.ts';
import { patternsSchema } from './patterns.ts';
import { admission, dnsLabel, dnsName, type Resource, type ResourceDefinition } from './schema.ts';

export const roleSchema = z.enum(['build', 'admin']);

/** The same in a standalone router's file. */
export const rightsFields = {
  trust: trustSchema.default('Trusted').describe('It builds on, and sees, only the groups of this trust.'),
  repos: patternsSchema
    .optional()
    .describe(
      'The keys that it may build and see, where `*` stands for any text. Default: all that its namespace may.',
    ),
  maxBuilds: z
    .int()
    .min(1)
    .max(100_000)
    .optional()
    .describe('How many builds it may run at once, across routers and groups. More wait. Default: no limit.'),
};

const oidc = z
  .strictObject({
    ...oidcFields,
    caSecret: dnsName
      .optional()
      .describe('A Secret beside the client whose `ca.crt` vouches for the issuer. Default: the public CAs.'),
  })
  .superRefine((fields, context) => report(faultsOfOidc(fields, 'caSecret'), context))
  .meta(oidcRules);

const noSecret = 'has no use with oidc, since such a client has no Secret';
const tooLong = `may be ${jobLifetime} at most with oidc`;

const fields = z.strictObject({
  poolRef: z
    .strictObject({
      name: dnsLabel.describe("The pool's name."),
      namespace: dnsLabel.optional().describe("The pool's namespace. Default: the client's."),
    })
    .meta(admission({ rule: 'self == oldSelf', message: 'is immutable; make another client' }))
    .describe('The pool that the certificate is for. Immutable.'),
  secretName: dnsName.optional().describe("The Secret to write, beside the client. Default: the client's name."),
  role: roleSchema.default('build').describe('`admin` may also prune, and edit the build history.'),
  ...rightsFields,
  duration: certificateLifetime
    .optional()
    .describe("The certificate's lifetime. Default: the pool's `tls.duration`, or with `oidc` the maximum of 1h."),
  oidc: oidc.optional().describe('With this there is no Secret: each job trades a token for a certificate.'),
});

function faultsOfSpec({ oidc, secretName, duration = jobLifetime }: z.output<typeof fields>): Fault[] {
  if (!oidc) return [];
  return [
    ...(secretName ? [{ field: ['secretName'], what: noSecret }] : []),
    ...(durationMs(duration) > durationMs(jobLifetime) ? [{ field: ['duration'], what: tooLong }] : []),
  ];
}

export const clientSpecSchema = fields
  .superRefine((spec, context) => report(faultsOfSpec(spec), context))
  .meta(
    admission(
      { rule: '!has(self.oidc) || !has(self.secretName)', fieldPath: '.secretName', message: noSecret },
      {
        rule: `!has(self.oidc) || !has(self.duration) || duration(self.duration) <= duration('${jobLifetime}')`,
        fieldPath: '.duration',
        message: tooLong,
      },
    ),
  );

const status = z.object({
  ...statusFields,
  endpoint: z.string().optional().describe("The pool's address inside the cluster."),
  tokenUrl: z.string().optional().describe('With `oidc`, where jobs inside the cluster trade their tokens.'),
  secretName: z.string().optional().describe('The Secret that holds `ca.crt`, `tls.crt` and `tls.key`.'),
  identity: z
    .string()
    .optional()
    .describe('After a restore from a backup, the UID that the client had before, which its certificates carry.'),
  notAfter: z.string().meta({ format: 'date-time' }).optional().describe('When the certificate in it expires.'),
});

export type ClientStatus = z.output<typeof status>;

/** Admission checks all of a client's spec but for some of `oidc`. */
export type Client = Resource<z.output<typeof clientSpecSchema>, ClientStatus>;

/** What its certificates carry, and the allow-list holds. */
export const identityOf = ({ metadata, status }: Client): string => status?.identity ?? metadata.uid;

export const clientDefinition: ResourceDefinition = {
  kind: 'BuildkitClient',
  plural: 'buildkitclients',
  schema: z
    .object({
      spec: clientSpecSchema.describe('The access that is wanted.'),
      status: status.meta(unobserved).optional().describe('The client as the controller last saw it.'),
    })
    .meta({
      description:
        'Access to a BuildkitPool: a certificate that is kept fresh in a Secret, or a rule that admits the tokens of CI jobs. Deleting the client revokes it.',
      ...admission({
        rule: 'self.metadata.name.size() <= 64',
        message: "metadata.name must be at most 64 characters long, since it is the certificate's common name",
      }),
    }),
  columns: [
    { name: 'Ready', type: 'string', jsonPath: readyColumn('status') },
    { name: 'Pool', type: 'string', jsonPath: '.spec.poolRef.name' },
    { name: 'Role', type: 'string', jsonPath: '.spec.role' },
    { name: 'Trust', type: 'string', jsonPath: '.spec.trust' },
    { name: 'Secret', type: 'string', jsonPath: '.status.secretName' },
    { name: 'Expires', type: 'string', jsonPath: '.status.notAfter' },
    { name: 'Reason', type: 'string', jsonPath: readyColumn('reason') },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
  ],
};
