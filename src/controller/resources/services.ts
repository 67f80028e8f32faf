import type { V1Service, V1ServicePort } from '@kubernetes/client-node';
import type { Pool } from '../../api/pool.ts';
import { ports } from '../../api/router-contract.ts';
import type { Group } from '../group.ts';
import { builderMetadata, builderSelector, childMetadata, selectorOf } from './metadata.ts';

// Declared as TCP, or a service mesh would take it for gRPC and spread one build's calls over several routers.
const portOf = (name: keyof typeof ports): V1ServicePort => ({
  name,
  protocol: 'TCP',
  appProtocol: 'tcp',
  port: ports[name],
  targetPort: name,
});

export function routerService(pool: Pool, { takesTokens } = { takesTokens: false }): V1Service {
  const open = [portOf('buildkit'), ...(takesTokens ? [portOf('token')] : [])];
  const { type, annotations, loadBalancerSourceRanges } = pool.spec.router.service;
  return {
    metadata: childMetadata(pool, 'router', pool.metadata.name, annotations),
    spec: { type, loadBalancerSourceRanges, selector: selectorOf(pool, 'router'), ports: open },
  };
}

export function builderService(group: Group): V1Service {
  return {
    metadata: builderMetadata(group),
    spec: { clusterIP: 'None', selector: builderSelector(group), ports: [portOf('buildkit')] },
  };
}
