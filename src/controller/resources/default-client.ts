import type { Client } from '../../api/client.ts';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import { childMetadata } from './metadata.ts';

export function defaultClient(pool: Pool): KubeObject & { spec: Omit<Client['spec'], 'trust'> } {
  const name = names.client(pool.metadata.name);
  return {
    metadata: childMetadata(pool, 'client', name),
    spec: { poolRef: { name: pool.metadata.name }, secretName: name, role: 'build' },
  };
}
