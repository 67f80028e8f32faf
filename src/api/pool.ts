import { z } from 'zod';
import { readyColumn, unobserved } from './conditions.ts';
import { poolSpecSchema, type PoolSpec } from './pool-spec.ts';
import { poolStatusSchema, type PoolStatus } from './pool-status.ts';
import { admission, type Resource, type ResourceDefinition } from './schema.ts';

/** A pool whose spec has passed its schema. */
export type Pool = Resource<PoolSpec, PoolStatus>;

/** A pool as it is stored. Admission cannot check everything, so its spec may be wrong. */
export type StoredPool = Resource<z.input<typeof poolSpecSchema>, PoolStatus>;

/** A builder's pod has the label `<pool>-builder-<hash of 10>`, and a label holds 63 characters. */
const maxNameLength = 44;

const longGroupName = `is too long: with the pool's name it may have ${maxNameLength - 1} characters, since pods are named after both`;

// The floor is what the claims took, not the last spec, so that a size which the storage refused can be taken back.
const sizeFloor =
  'has(oldSelf.status) && has(oldSelf.status.volumeSize) ? oldSelf.status.volumeSize : oldSelf.spec.storage.size';

export const poolDefinition: ResourceDefinition = {
  kind: 'BuildkitPool',
  plural: 'buildkitpools',
  shortNames: ['bkp'],
  schema: z
    .object({
      spec: poolSpecSchema.prefault({}).describe('The pool that is wanted. Every field is optional.'),
      status: poolStatusSchema.meta(unobserved).optional().describe('The pool as the controller last saw it.'),
    })
    .meta({
      description: 'Stateful BuildKit builders behind one address.',
      ...admission(
        {
          rule: `self.metadata.name.matches('^[a-z][-a-z0-9]{0,${maxNameLength - 1}}$')`,
          message: `metadata.name must start with a letter, have no dot and be at most ${maxNameLength} characters long, since Services and pods are named after it`,
        },
        {
          rule: `!has(self.spec.groups) || self.spec.groups.all(group, self.metadata.name.size() + group.name.size() < ${maxNameLength})`,
          fieldPath: '.spec.groups',
          message: `a spec.groups[].name ${longGroupName}`,
        },
        {
          rule: `self.spec.storage.type == 'Ephemeral' || oldSelf.spec.storage.type == 'Ephemeral' || self.spec.storage.size == oldSelf.spec.storage.size || !isQuantity(self.spec.storage.size) || quantity(self.spec.storage.size).compareTo(quantity(${sizeFloor})) >= 0`,
          fieldPath: '.spec.storage.size',
          message: 'volumes cannot shrink; for smaller ones, make another pool',
        },
        {
          rule: 'has(oldSelf.spec.builder.architecture) || !has(self.spec.builder.architecture) || !has(oldSelf.status) || !has(oldSelf.status.architectures) || self.spec.builder.architecture in oldSelf.status.architectures',
          fieldPath: '.spec.builder.architecture',
          message:
            'must be what the builders already are, as status.architectures says; for another, make another pool',
        },
      ),
    }),
  faultsOf: ({ metadata, spec }: Pool) =>
    (spec.groups ?? []).flatMap(({ name }, index) =>
      metadata.name.length + name.length < maxNameLength
        ? []
        : { field: ['spec', 'groups', index, 'name'], what: longGroupName },
    ),
  columns: [
    { name: 'Ready', type: 'string', jsonPath: readyColumn('status') },
    { name: 'Builders', type: 'integer', jsonPath: '.status.readyReplicas' },
    { name: 'Endpoint', type: 'string', jsonPath: '.status.endpoint' },
    { name: 'Reason', type: 'string', jsonPath: readyColumn('reason') },
    { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
    { name: 'Message', type: 'string', jsonPath: readyColumn('message'), priority: 1 },
  ],
  scale: {
    specReplicasPath: '.spec.replicas',
    statusReplicasPath: '.status.replicas',
    labelSelectorPath: '.status.selector',
  },
};
