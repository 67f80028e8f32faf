import type { V1ConfigMap } from '@kubernetes/client-node';
import { identityOf, type Client } from '../../api/client.ts';
import { builderName } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { repliesConfigMap, settingsConfigMap, settingsKey } from '../../api/router-contract.ts';
import type { AllowList, BuilderSettings, GroupSettings } from '../../api/router-contract.ts';
import type { RestrictedClient, RouterSettings } from '../../api/router-contract.ts';
import type { Scale } from '../decisions/autoscaler.ts';
import { isMain, type Group } from '../group.ts';
import { childMetadata, notes } from './metadata.ts';
import { shutdownDelayOf } from './router-deployment.ts';

/** What the controller has decided about a group, and tells the routers. */
export interface Standing {
  group: Group;
  scale: Scale;
  architecture?: string;
}

export interface SettingsInputs {
  hostnames: string[];
  /** The main group comes first. */
  groups: [Standing, ...Standing[]];
  clients: Client[];
  /** Those of the clients that have restrictions. */
  restricted?: RestrictedClient[];
}

/** The key of a note on the settings, for one group. */
export const noteFor = (group: Group, note: string): string => (isMain(group) ? note : `${note}.${group.name}`);

export function routerSettings(pool: Pool, inputs: SettingsInputs): V1ConfigMap {
  const { hostnames, groups, restricted = [] } = inputs;
  const [main, ...others] = groups;
  const clients = inputs.clients.filter((client) => !restricted.some(({ uid }) => uid === identityOf(client)));
  const untrusted = clients.filter(({ spec }) => spec.trust === 'Untrusted');
  const settings: RouterSettings = {
    poolUid: pool.metadata.uid,
    hostnames,
    ...builderSettings(main),
    groups: others.length > 0 ? others.map(groupSettings) : undefined,
    clients: allowList(clients.filter((client) => !untrusted.includes(client))),
    untrustedClients: untrusted.length > 0 ? allowList(untrusted) : undefined,
    restrictedClients: restricted.length > 0 ? restricted : undefined,
    routing: pool.spec.routing,
    drainTimeout: pool.spec.router.drainTimeout,
    shutdownDelay: shutdownDelayOf(pool),
  };
  const decisions = groups.flatMap(({ group, scale, architecture }) =>
    Object.entries({ [notes.awake]: scale.awake, [notes.homes]: scale.homes, [notes.architecture]: architecture })
      .filter(([, value]) => value !== undefined)
      .map(([note, value]): [string, string] => [noteFor(group, note), String(value)]),
  );
  return {
    metadata: childMetadata(pool, 'router', settingsConfigMap(pool.metadata.name), Object.fromEntries(decisions)),
    data: { [settingsKey]: `${JSON.stringify(settings, null, 2)}\n` },
  };
}

function groupSettings(standing: Standing): GroupSettings {
  const { name, trust, warmFromTrusted, leaving } = standing.group;
  return { name, trust, warmFromTrusted, leaving, ...builderSettings(standing) };
}

function builderSettings({ group, scale, architecture }: Standing): BuilderSettings {
  const { autoscaling, builder, cache } = group.spec;
  const homes = Array.from({ length: scale.homes }, (_, ordinal) => builderName(group.prefix, ordinal));
  const remote = cache.remote && { ...cache.remote, credentialsSecret: undefined };
  return {
    builders: homes.slice(0, scale.awake),
    asleep: homes.slice(scale.awake),
    autoscaled: autoscaling && true,
    maxBuilds: builder.maxBuilds,
    cache: { mounts: cache.mounts, remote },
    architecture,
    askedArchitecture: group.pool.spec.groups && builder.architecture,
  };
}

const allowList = (clients: Client[]): AllowList =>
  clients
    .map((client) => ({ uid: identityOf(client), name: client.metadata.name, role: client.spec.role }))
    .sort((a, b) => a.uid.localeCompare(b.uid));

/** Its content is the routers' own. */
export const routerReplies = (pool: Pool): V1ConfigMap => ({
  metadata: childMetadata(pool, 'router', repliesConfigMap(pool.metadata.name)),
});
