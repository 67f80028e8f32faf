import type { V1NetworkPolicyEgressRule } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { poolLabel, ports } from '../../api/router-contract.ts';
import type { NetworkPolicy } from '../../kube/kinds.ts';
import type { Group } from '../group.ts';
import { builderMetadata, builderSelector, childMetadata, selectorOf } from './metadata.ts';

/** Only the pool's routers may reach its builders, of whichever group. */
export function builderNetworkPolicy(pool: Pool): NetworkPolicy {
  // The library's types call `from` by another name.
  const fromRouters = {
    from: [{ podSelector: { matchLabels: selectorOf(pool, 'router') } }],
    ports: [{ protocol: 'TCP', port: ports.buildkit }],
  };
  return {
    metadata: childMetadata(pool, 'builder', names.builder(pool.metadata.name)),
    spec: {
      podSelector: { matchLabels: selectorOf(pool, 'builder') },
      policyTypes: ['Ingress'],
      ingress: [fromRouters],
    },
  };
}

const isIPv6 = (address: string): boolean => address.includes(':');

/** Where a node's own credentials are handed out. */
const metadataRanges = {
  // Link-local; then Azure's and Alibaba's own addresses.
  v4: ['169.254.0.0/16', '168.63.129.16/32', '100.100.100.200/32'],
  // Link-local; then AWS's and Google's.
  v6: ['fe80::/10', 'fd00:ec2::/32', 'fd20:ce::254/128'],
};

/** `poolAddresses` are those of the pool's pods. */
export function untrustedNetworkPolicy(group: Group, poolAddresses: string[]): NetworkPolicy {
  return {
    metadata: builderMetadata(group),
    spec: {
      podSelector: { matchLabels: builderSelector(group) },
      policyTypes: ['Egress'],
      egress: group.allowEgress ? [anywhereElse(poolAddresses.toSorted())] : [],
    },
  };
}

/**
 * A policy can only allow. Some network plugins never take a pod for part of an `ipBlock`, and others always do. So the
 * pool's pods are left out twice: by their label, and by their addresses.
 */
function anywhereElse(poolAddresses: string[]): V1NetworkPolicyEgressRule {
  const v4 = poolAddresses.flatMap((address) => (isIPv6(address) ? [] : `${address}/32`));
  const v6 = poolAddresses.flatMap((address) => (isIPv6(address) ? `${address}/128` : []));
  return {
    to: [
      { namespaceSelector: {}, podSelector: { matchExpressions: [{ key: poolLabel, operator: 'DoesNotExist' }] } },
      { ipBlock: { cidr: '0.0.0.0/0', except: [...metadataRanges.v4, ...v4] } },
      { ipBlock: { cidr: '::/0', except: [...metadataRanges.v6, ...v6] } },
    ],
  };
}
