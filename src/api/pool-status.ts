import { z } from 'zod';
import { statusFields } from './conditions.ts';
import { keyedBy } from './schema.ts';

const builderRow = z.object({
  name: z.string().describe("The builder's pod."),
  state: z
    .enum(['Starting', 'Ready', 'Draining', 'Drained', 'Stopping', 'Failed', 'Lost'])
    .describe('Only a `Ready` builder gets new builds.'),
  builds: z.int().optional().describe('Builds under way. Absent while a router does not answer.'),
  diskUsed: z.string().optional().describe('The size of its cache.'),
  cacheMountsUsed: z.string().optional().describe('The part of `diskUsed` that is cache mounts.'),
  snapshotter: z.string().optional().describe('How it stores layers.'),
  reason: z.string().optional().describe('What is wrong with it, in one word.'),
  message: z.string().optional().describe('What is wrong with it, and what to do.'),
});

export const rolloverPhaseSchema = z.enum(['Announcing', 'Reissuing', 'Switching']);

const rollover = z.object({
  ca: z.enum(['client', 'inner']).describe('Which of the two CAs is being replaced.'),
  phase: rolloverPhaseSchema.describe('How far that has come.'),
  message: z.string().describe('What it is waiting for.'),
});

export const maxArchitectures = 8;

export const poolStatusSchema = z.object({
  ...statusFields,
  endpoint: z.string().optional().describe('The address for clients inside the cluster.'),
  replicas: z.int().optional().describe("The number of builders' pods."),
  readyReplicas: z.int().optional().describe('The number of builders that take new builds.'),
  selector: z.string().optional().describe("Selects the builders' pods, for the scale subresource."),
  volumeSize: z.string().optional().describe('The size that the claims ask for, below which `storage.size` cannot go.'),
  architectures: z
    .array(z.string().max(32))
    .max(maxArchitectures)
    .optional()
    .describe("What the builders build for. The first is the pool's, and a builder of any other gets no builds."),
  builders: z.array(builderRow).meta(keyedBy('name')).optional().describe('One row per builder.'),
  rollovers: z.array(rollover).meta(keyedBy('ca')).optional().describe('CA rollovers under way.'),
  lastRotation: z.string().optional().describe('The last value of the `rotate-ca` annotation that both CAs took up.'),
});

export type PoolStatus = z.output<typeof poolStatusSchema>;
export type BuilderRow = z.output<typeof builderRow>;
export type RolloverPhase = z.output<typeof rolloverPhaseSchema>;
