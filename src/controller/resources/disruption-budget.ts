import type { V1PodDisruptionBudget } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { childMetadata, selectorOf } from './metadata.ts';

/** Pods that are `lost` would use up the budget for as long as their node is away, and block the drain of any other. */
export function disruptionBudget(pool: Pool, component: 'builder' | 'router', lost = 0): V1PodDisruptionBudget {
  return {
    metadata: childMetadata(pool, component, names[component](pool.metadata.name)),
    spec: {
      selector: { matchLabels: selectorOf(pool, component) },
      maxUnavailable: 1 + lost,
      // A broken pod must not hold up the drain of its node.
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
    },
  };
}
