/** What the resources' schemas are made of. Keys given to `meta()` go into the CRD as they are. */
import type { V1ObjectMeta } from '@kubernetes/client-node';
import { z } from 'zod';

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
  columns: { name: string; type: 'string' | 'integer' | 'date'; jsonPath: string; priority?: number }[];
  scale?: { specReplicasPath: string; statusReplicasPath: string; labelSelectorPath: string };
}
