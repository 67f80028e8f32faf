import type { V1ConfigMap } from '@kubernetes/client-node';
import { identityOf, type Client } from '../../api/client.ts';
import { builderName } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { repliesConfigMap, settingsConfigMap, settingsKey, type RouterSettings } from '../../api/router-contract.ts';
import type { Scale } from '../decisions/autoscaler.ts';
import { childMetadata, notes } from './metadata.ts';
import { shutdownDelayOf } from './router-deployment.ts';

export interface SettingsInputs {
  hostnames: string[];
  scale: Scale;
  clients: Client[];
  architecture?: string;
}

export function routerSettings(pool: Pool, { hostnames, scale, clients, architecture }: SettingsInputs): V1ConfigMap {
  const { builder, cache, router, routing } = pool.spec;
  const remote = cache.remote && { ...cache.remote, credentialsSecret: undefined };
  const homes = Array.from({ length: scale.homes }, (_, ordinal) => builderName(pool.metadata.name, ordinal));
  const settings: RouterSettings = {
    poolUid: pool.metadata.uid,
    hostnames,
    builders: homes.slice(0, scale.awake),
    asleep: homes.slice(scale.awake),
    autoscaled: pool.spec.autoscaling && true,
    maxBuilds: builder.maxBuilds,
    clients: clients
      .map((client) => ({ uid: identityOf(client), name: client.metadata.name, role: client.spec.role }))
      .sort((a, b) => a.uid.localeCompare(b.uid)),
    routing,
    cache: { mounts: cache.mounts, remote },
    drainTimeout: router.drainTimeout,
    shutdownDelay: shutdownDelayOf(pool),
    architecture,
  };
  return {
    metadata: childMetadata(pool, 'router', settingsConfigMap(pool.metadata.name), {
      [notes.awake]: String(scale.awake),
      [notes.homes]: String(scale.homes),
      ...(architecture && { [notes.architecture]: architecture }),
    }),
    data: { [settingsKey]: `${JSON.stringify(settings, null, 2)}\n` },
  };
}

/** Its content is the routers' own. */
export const routerReplies = (pool: Pool): V1ConfigMap => ({
  metadata: childMetadata(pool, 'router', repliesConfigMap(pool.metadata.name)),
});
