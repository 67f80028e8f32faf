import type { V1PodSpec, V1ResourceRequirements } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import type { PodFields } from '../../api/pod.ts';
import type { PoolSpec } from '../../api/pool-spec.ts';

/** What builders' and routers' pods have in common. */
export function basePodSpec(fields: PodFields & { drainTimeout: string }): Omit<V1PodSpec, 'containers'> {
  return {
    nodeSelector: { 'kubernetes.io/os': 'linux', ...fields.nodeSelector },
    tolerations: fields.tolerations,
    affinity: fields.affinity,
    topologySpreadConstraints: fields.topologySpreadConstraints as V1PodSpec['topologySpreadConstraints'],
    priorityClassName: fields.priorityClassName,
    imagePullSecrets: fields.imagePullSecrets,
    // A Service named `buildkit` would otherwise put BUILDKIT_* variables into every container.
    enableServiceLinks: false,
    // The margin lets the process stop by itself once the drain is over.
    terminationGracePeriodSeconds: durationMs(fields.drainTimeout) / 1000 + 10,
  };
}

/** The API takes a number for a quantity too, though the library's types do not. */
export const containerResources = (resources: PoolSpec['builder']['resources']): V1ResourceRequirements =>
  resources as V1ResourceRequirements;
