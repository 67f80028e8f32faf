import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { ports } from '../../api/router-contract.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import { childMetadata, selectorOf } from './metadata.ts';

/** Only the pool's routers may reach its builders. */
export function builderNetworkPolicy(pool: Pool): KubeObject & { spec: object } {
  return {
    metadata: childMetadata(pool, 'builder', names.builder(pool.metadata.name)),
    spec: {
      podSelector: { matchLabels: selectorOf(pool, 'builder') },
      policyTypes: ['Ingress'],
      ingress: [
        {
          from: [{ podSelector: { matchLabels: selectorOf(pool, 'router') } }],
          ports: [{ protocol: 'TCP', port: ports.buildkit }],
        },
      ],
    },
  };
}
