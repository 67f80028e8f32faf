import type { V1ConfigMap } from '@kubernetes/client-node';
import type { Client } from '../../api/client.ts';
import { builderName } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { settingsConfigMap, settingsKey, type RouterSettings } from '../../api/router-contract.ts';
import { childMetadata } from './metadata.ts';

export interface SettingsInputs {
  hostnames: string[];
  builders: number;
  clients: Client[];
}

export function routerSettings(pool: Pool, { hostnames, builders, clients }: SettingsInputs): V1ConfigMap {
  const { builder, cache, router, routing } = pool.spec;
  const remote = cache.remote && { ...cache.remote, credentialsSecret: undefined };
  const settings: RouterSettings & { maxBuilds: number } = {
    hostnames,
    builders: Array.from({ length: builders }, (_, ordinal) => builderName(pool.metadata.name, ordinal)),
    maxBuilds: builder.maxBuilds,
    clients: clients
      .map(({ metadata: { uid, name }, spec: { role } }) => ({ uid, name, role }))
      .sort((a, b) => a.uid.localeCompare(b.uid)),
    routing,
    cache: { mounts: cache.mounts, remote },
    drainTimeout: router.drainTimeout,
  };
  return {
    metadata: childMetadata(pool, 'router', settingsConfigMap(pool.metadata.name)),
    data: { [settingsKey]: `${JSON.stringify(settings, null, 2)}\n` },
  };
}
