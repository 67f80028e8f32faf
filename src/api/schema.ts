/** What the resources' schemas are made of. Keys given to `meta()` go into the CRD as they are. */
import type { V1ObjectMeta } from '@kubernetes/client-node';
import { z } from 'zod';
import type { Fault } from './faults.ts';

export const group = 'buildkitpool.dev';
export const version = 'v1alpha1';
export const apiVersion = `${group}/${version}`;

/** A CEL rule, which the API server checks at admission. */
export interface AdmissionRule {
  rule: string;
  message: string;
  fieldPath?: string;
}

export const admission = (...rules: AdmissionRule[]): z.GlobalMeta => ({ 'x-kubernetes-validations': rules });

/** Makes the API server refuse two items with the same value of `key`. */
export const keyedBy = (key: string): z.GlobalMeta => ({
  'x-kubernetes-list-type': 'map',
  'x-kubernetes-list-map-keys': [key],
});

const label = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';

export const dnsLabel = z
  .string()
  .max(63)
  .regex(new RegExp(`^${label}$`), 'must be lower-case letters, digits and hyphens');

export const dnsName = z
  .string()
  .max(253)
  .regex(new RegExp(`^${label}(\\.${label})*$`), 'must be a lower-case DNS name');

export const stringMap = z.record(z.string(), z.string());

/** The same fields, each optional and without its default, so that one which is left out can come from elsewhere. */
export function overridesOf<Shape extends z.ZodRawShape>({ shape }: z.ZodObject<Shape>): z.ZodObject<Overrides<Shape>> {
  const fields = Object.entries(shape as unknown as Record<string, z.ZodType>).map(([name, field]) => {
    const bare = field instanceof z.ZodDefault ? (field.unwrap() as z.ZodType) : field;
    return [name, bare.optional().describe(field.description ?? bare.description ?? '')];
  });
  return z.strictObject(Object.fromEntries(fields) as Overrides<Shape>);
}

type Overrides<Shape extends z.ZodRawShape> = { [Name in keyof Shape]: z.ZodOptional<Shape[Name]> };

/** `spec.storage.size: must be …`, for each thing that is wrong. */
export function describeIssues(error: z.ZodError, root: string): string {
  return error.issues.map(({ path, message }) => `${z.core.toDotPath([root, ...path])}: ${message}`).join('; ');
}

export interface Resource<Spec, Status = never> {
  apiVersion: string;
  kind: string;
  metadata: V1ObjectMeta & { name: string; namespace: string; uid: string; generation: number };
  spec: Spec;
  status?: Status;
}

/** All that a CRD and a reference page are generated from. */
export interface ResourceDefinition {
  kind: string;
  plural: string;
  shortNames?: string[];
  schema: z.ZodType;
  /** What admission checks of the name and the spec together, for those who have no API server to ask. */
  faultsOf?: (resource: never) => Fault[];
  columns: { name: string; type: 'string' | 'integer' | 'date'; jsonPath: string; priority?: number }[];
  scale?: { specReplicasPath: string; statusReplicasPath: string; labelSelectorPath: string };
}
