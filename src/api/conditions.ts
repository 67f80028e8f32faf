/** The closed sets of reasons. docs/troubleshooting.md has an entry for each. */
import { z } from 'zod';
import { keyedBy } from './schema.ts';

/** The controller is at work, and needs nobody. */
export const progressReasons = ['Progressing', 'Retrying'] as const;

/** A person has to act. */
const stallReasons = [
  'InvalidSpec',
  'NameConflict',
  'ObjectRejected',
  'PodRejected',
  'Unschedulable',
  'VolumeUnavailable',
  'VolumeCannotGrow',
  'ImageUnavailable',
  'ConfigurationMissing',
  'ConfigurationRefused',
  'UserNamespacesDisabled',
  'UserNamespacesUnsupported',
  'AppArmorDenied',
  'CacheCorrupt',
  'DiskFull',
  'OutOfMemory',
  'CannotStart',
  'NoProgress',
  'StepsCannotRun',
  'MixedArchitectures',
  'NodeLost',
  'BuilderUnreachable',
  'RouterUnreachable',
  'ApiUnreachable',
  'ServiceUnreachable',
  'IssuerUnavailable',
  'NoBuilders',
  'PoolNotFound',
  'NamespaceNotAllowed',
  'RoleNotAllowed',
  'TrustNotAllowed',
  'RepoNotAllowed',
  'IssuerNotAllowed',
  'TooManyRules',
] as const;

/** Builds work, but not as well as they should. */
const warningReasons = [
  'NativeSnapshotter',
  'OutOfMemory',
  'FieldContested',
  'UnsupportedVersion',
  'EgressOpen',
] as const;

export const reasonSchema = z.enum(['Succeeded', ...progressReasons, ...stallReasons, ...warningReasons]);
export type Reason = z.output<typeof reasonSchema>;

const conditionSchema = z.object({
  type: z.enum(['Ready', 'Reconciling', 'Stalled', 'Available', 'Degraded']).describe('What the condition is about.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether it holds.'),
  reason: z.string().describe('The cause in one word, from a closed set.'),
  message: z.string().describe('What happened, and what to do.'),
  observedGeneration: z.int().describe('The generation that it describes.'),
  lastTransitionTime: z.string().meta({ format: 'date-time' }).describe('When `status` last changed.'),
});

export type Condition = z.output<typeof conditionSchema>;

export const statusFields = {
  observedGeneration: z.int().optional().describe('The generation that this status describes.'),
  conditions: z.array(conditionSchema).meta(keyedBy('type')).optional().describe('The state, as kstatus reads it.'),
};

/** Without it, kstatus would call a resource current before the controller has seen it. */
export const unobserved = { default: { observedGeneration: -1 } };

export const readyColumn = (field: 'status' | 'reason' | 'message'): string =>
  `.status.conditions[?(@.type=="Ready")].${field}`;
