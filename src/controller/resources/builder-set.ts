import type { V1PersistentVolumeClaim, V1PodTemplateSpec, V1StatefulSet } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import { hasClaims, isMain, type Group } from '../group.ts';
import { builderPodSpec } from './builder-pod.ts';
import { buildkitdToml } from './buildkitd-config.ts';
import { builderLabels, builderMetadata, builderSelector, digestOf, notes } from './metadata.ts';
import { withStorage } from './node-disk.ts';
import { spread } from './pod.ts';
import { volumeOf } from './security-modes.ts';

export interface TemplateInputs {
  /** The bytes that garbage collection may count on. */
  capacity: number;
  /** The daemon reads its certificates once, so new ones need a new pod. */
  certificates: { digest: string; expiry: Date };
}

export function builderTemplate(group: Group, { capacity, certificates }: TemplateInputs): V1PodTemplateSpec {
  const { podLabels, podAnnotations } = withStorage(group.spec);
  const labels = { ...podLabels, ...builderLabels(group) };
  const spec = builderPodSpec(group);
  const annotations = {
    ...podAnnotations,
    [notes.revision]: digestOf({ labels, podAnnotations, spec, config: buildkitdToml(group, capacity) }),
    [notes.certificates]: certificates.digest,
    [notes.certificateExpiry]: certificates.expiry.toISOString(),
  };
  // Not in the revision: a preference for the next node is no reason to leave this one.
  return { metadata: { labels, annotations }, spec: spread(spec, builderSelector(group)) };
}

export interface SetInputs {
  replicas: number;
  volumeSize: string;
  template: V1PodTemplateSpec;
}

/** Empty for a set that makes no claims. */
export interface AskedClaim {
  volume?: string;
  storageClassName?: string;
  size?: string;
}

export function builderSet(group: Group, { replicas, volumeSize, template }: SetInputs): V1StatefulSet {
  const name = names.builder(group.prefix);
  const { storageClassName } = group.spec.storage;
  const claim: AskedClaim = hasClaims(group) ? { volume: volumeOf(group), storageClassName, size: volumeSize } : {};
  return {
    metadata: builderMetadata(group, name, {
      ...(isMain(group) && { [notes.acceptedSpec]: JSON.stringify(group.pool.spec) }),
      [notes.template]: digestOf(template),
      [notes.claim]: JSON.stringify(claim),
    }),
    spec: {
      replicas,
      serviceName: name,
      selector: { matchLabels: builderSelector(group) },
      podManagementPolicy: 'Parallel',
      // The controller replaces pods itself, each after its drain.
      updateStrategy: { type: 'OnDelete' },
      // Whatever `whenDeleted` says: that is about the pool, and a set that is deleted by mistake must cost no cache.
      persistentVolumeClaimRetentionPolicy: { whenDeleted: 'Retain', whenScaled: 'Retain' },
      template,
      volumeClaimTemplates: hasClaims(group) ? [claimTemplate(group, claim)] : undefined,
    },
  };
}

const claimTemplate = (group: Group, { volume, storageClassName, size = '' }: AskedClaim): V1PersistentVolumeClaim => ({
  metadata: { name: volume, labels: builderLabels(group) },
  spec: { accessModes: ['ReadWriteOnce'], storageClassName, resources: { requests: { storage: size } } },
});
