import type { Pool } from '../../api/pool.ts';
import { certificatePath, ports } from '../../api/router-contract.ts';

export const endpointOf = ({ metadata }: Pick<Pool, 'metadata'>): string =>
  `tcp://${metadata.name}.${metadata.namespace}.svc:${ports.buildkit}`;

export const tokenUrlOf = ({ metadata }: Pool): string =>
  `https://${metadata.name}.${metadata.namespace}.svc:${ports.token}${certificatePath}`;

/** Every name under which clients reach the pool. */
export function hostnamesOf({ metadata: { name, namespace }, spec }: Pool, clusterDomain: string): string[] {
  const service = `${name}.${namespace}.svc`;
  const inCluster = [service, `${service}.${clusterDomain}`, `${name}.${namespace}`, name];
  return [...new Set([...(spec.router.hostnames ?? []), ...inCluster])];
}

/** A client may name its repo in the first label of the server name. */
export const withWildcards = (hostnames: string[]): string[] => hostnames.flatMap((name) => [name, `*.${name}`]);
