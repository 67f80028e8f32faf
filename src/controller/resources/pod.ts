import type { V1PodSpec, V1ResourceRequirements } from '@kubernetes/client-node';
import type { PodFields } from '../../api/pod.ts';
import type { PoolSpec } from '../../api/pool-spec.ts';

/** What builders' and routers' pods have in common. */
export function basePodSpec(fields: PodFields, drainMs: number): Omit<V1PodSpec, 'containers'> {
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
    terminationGracePeriodSeconds: drainMs / 1000 + 10,
  };
}

/**
 * Keeps the pods that have these labels apart, where there is a choice and the spec does not see to that. Not by spread
 * constraints, which pass over every node that has no zone.
 */
export function spread(spec: V1PodSpec, matchLabels: Record<string, string>): V1PodSpec {
  const { affinity, topologySpreadConstraints } = spec;
  if (topologySpreadConstraints?.length || affinity?.podAntiAffinity || affinity?.podAffinity) return spec;
  const weights = { 'kubernetes.io/hostname': 100, 'topology.kubernetes.io/zone': 50 };
  const preferredDuringSchedulingIgnoredDuringExecution = Object.entries(weights).map(([topologyKey, weight]) => ({
    weight,
    podAffinityTerm: { topologyKey, labelSelector: { matchLabels } },
  }));
  return { ...spec, affinity: { ...affinity, podAntiAffinity: { preferredDuringSchedulingIgnoredDuringExecution } } };
}

/** The API takes a number for a quantity too, though the library's types do not. */
export const containerResources = (resources: PoolSpec['builder']['resources']): V1ResourceRequirements =>
  resources as V1ResourceRequirements;
