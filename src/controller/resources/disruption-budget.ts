import type { V1PodDisruptionBudget } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { childMetadata, selectorOf } from './metadata.ts';

export function disruptionBudget(pool: Pool, component: 'builder' | 'router'): V1PodDisruptionBudget {
  return {
    metadata: childMetadata(pool, component, names[component](pool.metadata.name)),
    spec: {
      selector: { matchLabels: selectorOf(pool, component) },
      maxUnavailable: 1,
      // A broken pod must not hold up the drain of its node.
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
    },
  };
}
