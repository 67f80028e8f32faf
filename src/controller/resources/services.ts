import type { V1Service, V1ServicePort } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { ports } from '../../api/router-contract.ts';
import { childMetadata, selectorOf } from './metadata.ts';

// Declared as TCP, or a service mesh would take it for gRPC and spread one build's calls over several routers.
const port: V1ServicePort = {
  name: 'buildkit',
  protocol: 'TCP',
  appProtocol: 'tcp',
  port: ports.buildkit,
  targetPort: 'buildkit',
};

export function routerService(pool: Pool): V1Service {
  const { type, annotations, loadBalancerSourceRanges } = pool.spec.router.service;
  return {
    metadata: childMetadata(pool, 'router', pool.metadata.name, annotations),
    spec: { type, loadBalancerSourceRanges, selector: selectorOf(pool, 'router'), ports: [port] },
  };
}

export function builderService(pool: Pool): V1Service {
  return {
    metadata: childMetadata(pool, 'builder', names.builder(pool.metadata.name)),
    spec: { clusterIP: 'None', selector: selectorOf(pool, 'builder'), ports: [port] },
  };
}
