import type { Client } from '../../api/client.ts';
import type { Pool } from '../../api/pool.ts';
import { keyOf } from '../../kube/kinds.ts';
import type { Problem } from '../problem.ts';

export const poolKeyOf = ({ metadata, spec: { poolRef } }: Client): string =>
  keyOf({ namespace: poolRef.namespace ?? metadata.namespace, name: poolRef.name });

/** A refused client gets no certificate, and the ones that it has stop working. */
export function whyRefused(pool: Pool, client: Client): Problem | undefined {
  const { namespace } = client.metadata;
  if (namespace === pool.metadata.namespace) return undefined;
  const grant = pool.spec.clients.namespaces?.find(({ name }) => name === namespace);
  if (!grant) {
    return {
      reason: 'NamespaceNotAllowed',
      message: `pool ${poolKeyOf(client)} accepts no clients from namespace ${namespace}. Have it added to the pool's spec.clients.namespaces.`,
    };
  }
  if (client.spec.role === 'admin' && grant.maxRole !== 'admin') {
    return {
      reason: 'RoleNotAllowed',
      message: `pool ${poolKeyOf(client)} does not grant the role admin to namespace ${namespace}. Set spec.role to build, or have maxRole raised in the pool's spec.clients.namespaces.`,
    };
  }
  if (client.spec.trust !== 'Untrusted' && grant.maxTrust === 'Untrusted') {
    return {
      reason: 'TrustNotAllowed',
      message: `pool ${poolKeyOf(client)} accepts only untrusted clients from namespace ${namespace}. Set spec.trust to Untrusted, or have maxTrust raised in the pool's spec.clients.namespaces.`,
    };
  }
}

export const poolNotFound = (client: Client): Problem => ({
  reason: 'PoolNotFound',
  message: `there is no pool ${poolKeyOf(client)} in the namespaces that the controller watches. Create it, or make a client with another spec.poolRef.`,
});
