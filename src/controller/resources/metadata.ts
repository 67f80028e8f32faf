import { createHash } from 'node:crypto';
import type { V1ObjectMeta, V1OwnerReference } from '@kubernetes/client-node';
import type { Client } from '../../api/client.ts';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { componentLabel, groupLabel, poolLabel, trustLabel } from '../../api/router-contract.ts';
import { group, type Resource } from '../../api/schema.ts';
import { isMain, type Group } from '../group.ts';

export type Component = 'builder' | 'router' | 'ca' | 'client';

/** Nothing of ours reads them, and GitOps tools write their own values. So they are set, but not put back. */
export const sharedLabels = ['managed-by', 'name', 'instance'].map((name) => `app.kubernetes.io/${name}`);

/** On a client's Secret or ConfigMap, which may be in another namespace than its pool. */
export const poolNamespaceLabel = `${group}/pool-namespace`;

/** What the controller notes on objects, so that it needs no memory of its own. */
export const notes = {
  /** On every object: a digest of what was applied. */
  applied: `${group}/applied`,
  /** The last spec that was valid: the pool's on the main StatefulSet, and each other group's on its ConfigMap. */
  acceptedSpec: `${group}/accepted-spec`,
  /** On the StatefulSet: a digest of the pod template, and the claim, as they were before admission had its say. */
  template: `${group}/template`,
  claim: `${group}/claim`,
  /** On a builder's pod: a digest of everything it was started with, but for its certificates. */
  revision: `${group}/revision`,
  /** On a pod: which certificates a builder was started with, or a router was last told to load. */
  certificates: `${group}/certificates`,
  /** On a pod that holds builds: the annotations that it was given for that. */
  busy: `${group}/busy`,
  /** On a builder's pod. */
  certificateExpiry: `${group}/certificate-expiry`,
  /** On the builders' ConfigMap: the bytes that garbage collection counts on. */
  capacity: `${group}/capacity`,
  /** There too: which builders a rollout waits for. */
  change: `${group}/change`,
  /** On a claim that is to go with its pool. */
  deletedWith: `${group}/deleted-with`,
  /** On a client's Secret: its own UID. */
  uid: `${group}/uid`,
  /** On the routers' settings: the architecture and the scale that they announce for each group. */
  architecture: `${group}/architecture`,
  awake: `${group}/awake`,
  homes: `${group}/homes`,
  /** On a CA's Secret. */
  rolloverPhase: `${group}/rollover-phase`,
  rolloverSince: `${group}/rollover-since`,
  rotation: `${group}/rotation`,
};

export const noteOn = (object: { metadata?: V1ObjectMeta } | undefined, key: string): string | undefined =>
  object?.metadata?.annotations?.[key];

/** Gives nothing for a note that is missing or mangled. */
export function jsonNoteOn(object: { metadata?: V1ObjectMeta } | undefined, key: string): unknown {
  try {
    return JSON.parse(noteOn(object, key) ?? '');
  } catch {
    return undefined;
  }
}

export const selectorOf = (pool: Pool, component: Component): Record<string, string> => ({
  [poolLabel]: pool.metadata.name,
  [componentLabel]: component,
});

export const labelsOf = (pool: Pool, component: Component): Record<string, string> => ({
  ...selectorOf(pool, component),
  'app.kubernetes.io/managed-by': 'buildkit-pool',
  'app.kubernetes.io/name': 'buildkit-pool',
  'app.kubernetes.io/instance': pool.metadata.name,
});

function ownedBy({ apiVersion, kind, metadata }: Resource<unknown, unknown>): V1OwnerReference[] {
  return [{ apiVersion, kind, name: metadata.name, uid: metadata.uid, controller: true, blockOwnerDeletion: true }];
}

export function childMetadata(
  pool: Pool,
  component: Component,
  name: string,
  annotations?: Record<string, string>,
): V1ObjectMeta {
  const { namespace } = pool.metadata;
  return { name, namespace, labels: labelsOf(pool, component), annotations, ownerReferences: ownedBy(pool) };
}

export const clientChildMetadata = (pool: Pool, client: Client, name: string): V1ObjectMeta => ({
  name,
  namespace: client.metadata.namespace,
  labels: { ...labelsOf(pool, 'client'), [poolNamespaceLabel]: pool.metadata.namespace },
  ownerReferences: ownedBy(client),
});

/** The main group's was fixed before there were others, and selects their pods too. */
export const builderSelector = (group: Group): Record<string, string> => ({
  ...selectorOf(group.pool, 'builder'),
  ...(!isMain(group) && { [groupLabel]: group.name, [trustLabel]: group.trust }),
});

export const builderLabels = (group: Group): Record<string, string> => ({
  ...labelsOf(group.pool, 'builder'),
  ...builderSelector(group),
});

/** Most of a group's objects have the name of its StatefulSet. */
export const builderMetadata = (
  group: Group,
  name = names.builder(group.prefix),
  annotations?: Record<string, string>,
): V1ObjectMeta => ({ ...childMetadata(group.pool, 'builder', name, annotations), labels: builderLabels(group) });

const sortKeys = (_key: string, value: unknown): unknown =>
  value && typeof value === 'object' && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

/** Blind to the order of keys, so that a release which only reorders its code restarts no builder. */
export const digestOf = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value, sortKeys)).digest('hex').slice(0, 16);
