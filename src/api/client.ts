import { z } from 'zod';
import { readyColumn, statusFields, unobserved } from './conditions.ts';
import { certificateLifetime } from './duration.ts';
import { trustSchema } from './group.ts';
import { admission, dnsLabel, dnsName, type Resource, type ResourceDefinition } from './schema.ts';

export const roleSchema = z.enum(['build', 'admin']);

const spec = z.strictObject({
  poolRef: z
    .strictObject({
      name: dnsLabel.describe("The pool's name."),
      namespace: dnsLabel.optional().describe("The pool's namespace. Default: the client's."),
    })
    .meta(admission({ rule: 'self == oldSelf', message: 'is immutable; make another client' }))
    .describe('The pool that the certificate is for. Immutable.'),
  secretName: dnsName.optional().describe("The Secret to write, beside the client. Default: the client's name."),
  role: roleSchema.default('build').describe('`admin` may also prune, and edit the build history.'),
  trust: trustSchema.default('Trusted').describe('It builds on, and sees, only the groups of this trust.'),
  duration: certificateLifetime.optional().describe("The certificate's lifetime. Default: the pool's `tls.duration`."),
});

const status = z.object({
  ...statusFields,
  endpoint: z.string().optional().describe("The pool's address inside the cluster."),
  secretName: z.string().optional().describe('The Secret that holds `ca.crt`, `tls.crt` and `tls.key`.'),
  identity: z
    .string()
    .optional()
    .describe('After a restore from a backup, the UID that the client had before, which its certificates carry.'),
  notAfter: z.string().meta({ format: 'date-time' }).optional().describe('When the certificate in it expires.'),
});

export type ClientStatus = z.output<typeof status>;

/** Admission checks all of a client's spec, so a stored one is valid. */
export type Client = Resource<z.output<typeof spec>, ClientStatus>;

/** What its certificates carry, and the allow-list holds. */
export const identityOf = ({ metadata, status }: Client): string => status?.identity ?? metadata.uid;

export const clientDefinition: ResourceDefinition = {
  kind: 'BuildkitClient',
  plural: 'buildkitclients',
  schema: z
    .object({
      spec: spec.describe('The certificate that is wanted.'),
      status: status.meta(unobserved).optional().describe('The client as the controller last saw it.'),
    })
    .meta({
      description: 'A certificate for a BuildkitPool, kept fresh in a Secret. Deleting the client revokes it.',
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
