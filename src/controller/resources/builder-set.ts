import type { V1PodTemplateSpec, V1StatefulSet } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { builderPodSpec } from './builder-pod.ts';
import { buildkitdToml } from './buildkitd-config.ts';
import { childMetadata, digestOf, labelsOf, notes, selectorOf } from './metadata.ts';
import { spread } from './pod.ts';
import { securityModes } from './security-modes.ts';

export interface TemplateInputs {
  /** The bytes that garbage collection may count on. */
  capacity: number;
  /** The daemon reads its certificates once, so new ones need a new pod. */
  certificates: { digest: string; expiry: Date };
}

export function builderTemplate(pool: Pool, { capacity, certificates }: TemplateInputs): V1PodTemplateSpec {
  const { podLabels, podAnnotations } = pool.spec.builder;
  const labels = { ...podLabels, ...labelsOf(pool, 'builder') };
  const spec = builderPodSpec(pool);
  const annotations = {
    ...podAnnotations,
    [notes.revision]: digestOf({ labels, podAnnotations, spec, config: buildkitdToml(pool, capacity) }),
    [notes.certificates]: certificates.digest,
    [notes.certificateExpiry]: certificates.expiry.toISOString(),
  };
  // Not in the revision: a preference for the next node is no reason to leave this one.
  return { metadata: { labels, annotations }, spec: spread(spec, selectorOf(pool, 'builder')) };
}

export interface SetInputs {
  replicas: number;
  volumeSize: string;
  template: V1PodTemplateSpec;
}

export interface AskedClaim {
  volume?: string;
  storageClassName?: string;
  size?: string;
}

export function builderSet(pool: Pool, { replicas, volumeSize, template }: SetInputs): V1StatefulSet {
  const name = names.builder(pool.metadata.name);
  const { storageClassName } = pool.spec.storage;
  const { volume } = securityModes[pool.spec.builder.security];
  const claim: AskedClaim = { volume, storageClassName, size: volumeSize };
  return {
    metadata: childMetadata(pool, 'builder', name, {
      [notes.acceptedSpec]: JSON.stringify(pool.spec),
      [notes.template]: digestOf(template),
      [notes.claim]: JSON.stringify(claim),
    }),
    spec: {
      replicas,
      serviceName: name,
      selector: { matchLabels: selectorOf(pool, 'builder') },
      podManagementPolicy: 'Parallel',
      // The controller replaces pods itself, each after its drain.
      updateStrategy: { type: 'OnDelete' },
      // Whatever `whenDeleted` says: that is about the pool, and a set that is deleted by mistake must cost no cache.
      persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain', whenScaled: 'Retain' },
      template,
      volumeClaimTemplates: [
        {
          metadata: { name: volume, labels: labelsOf(pool, 'builder') },
          spec: {
            accessModes: ['ReadWriteOnce'],
            storageClassName,
            resources: { requests: { storage: volumeSize } },
          },
        },
      ],
    },
  };
}
