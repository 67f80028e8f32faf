import { EventEmitter, once } from 'node:events';
import type { V1ConfigMap, V1Pod } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import { idOfGroup, mainGroup } from '../../api/group.ts';
import { prefixOf, requests } from '../../api/names.ts';
import {
  groupOf,
  hasEnded,
  isEphemeral,
  isLeaving,
  isOnLostNode,
  isPodOf,
  isReady,
  nameOf,
  type Role,
} from '../../api/pod-state.ts';
import { builderServerName, componentLabel, drainAnnotation, poolLabel } from '../../api/router-contract.ts';
import { ports, settingsConfigMap, settingsKey } from '../../api/router-contract.ts';
import type { GroupSettings, RouterSettings } from '../../api/router-contract.ts';
import { savingOf } from '../../api/cache.ts';
import type { KubeClient } from '../../kube/client.ts';
import { kinds } from '../../kube/kinds.ts';
import { WatchCache } from '../../kube/watch-cache.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { DaemonSpec, GroupConfig, Peer, PoolRef, RouterConfig } from '../../api/router-config.ts';
import { clientsOfPool } from './clients.ts';

/** A pool's settings and pods. With the API server away, or the settings deleted, it keeps what it last knew. */
export class PoolWatch extends EventEmitter<{ change: [] }> {
  /** Known once started. */
  uid = '';
  shutdownDelayMs = 0;

  readonly #ref: PoolRef;
  readonly #log: Logger;
  readonly #pods: WatchCache<V1Pod>;
  readonly #configMaps: WatchCache<V1ConfigMap>;
  #settings: ((pods: V1Pod[]) => RouterConfig) | undefined;

  constructor(kube: KubeClient, ref: PoolRef, log: Logger) {
    super();
    const { pool, namespace } = ref;
    [this.#ref, this.#log] = [ref, log];
    this.#pods = new WatchCache(kube, kinds.pod, { log, namespace, labelSelector: `${poolLabel}=${pool}` });
    this.#pods.onChange(() => this.emit('change'));
    const fieldSelector = `metadata.name=${settingsConfigMap(pool)}`;
    this.#configMaps = new WatchCache(kube, kinds.configMap, { log, namespace, fieldSelector });
    this.#configMaps.onChange((configMap) => configMap && this.#read(configMap));
  }

  async start(): Promise<RouterConfig> {
    await Promise.all([this.#pods.start(), this.#configMaps.start()]);
    while (!this.#settings) await once(this, 'change');
    return this.config;
  }

  get config(): RouterConfig {
    if (!this.#settings) throw new Error('the settings have not been read yet');
    return this.#settings(this.#running('builder'));
  }

  get routers(): Peer[] {
    return this.#running('router').map((pod) => ({ name: nameOf(pod), host: pod.status?.podIP ?? '' }));
  }

  /** Whether the Service has no other router that stays and is ready, but is about to get one. */
  awaitsSuccessorTo(router: string): boolean {
    const staying = this.#alive('router').filter((pod) => !isLeaving(pod) && nameOf(pod) !== router);
    return staying.length > 0 && !staying.some(isReady);
  }

  /** Why what it knows may be out of date. */
  get failure(): string | undefined {
    return this.#pods.outage?.error ?? this.#configMaps.outage?.error;
  }

  #running(component: Role): V1Pod[] {
    return this.#alive(component).filter(({ status }) => status?.podIP);
  }

  #alive(component: Role): V1Pod[] {
    const labelled = this.#pods.list().filter(({ metadata }) => metadata?.labels?.[componentLabel] === component);
    return labelled.filter((pod) => isPodOf(this.#ref.pool, component, pod) && !hasEnded(pod));
  }

  #read(configMap: V1ConfigMap): void {
    try {
      const settings = JSON.parse(configMap.data?.[settingsKey] ?? '') as RouterSettings;
      this.#settings = configFrom(settings, this.#ref);
      this.uid = settings.poolUid;
      this.shutdownDelayMs = durationMs(settings.shutdownDelay ?? '5s');
    } catch (error) {
      this.#log.error('settings not reloaded: the last good ones stay in force', { error: messageOf(error) });
    }
    this.emit('change');
  }
}

const isDrainedByHand = (pod: V1Pod): boolean => pod.metadata?.annotations?.[requests.drain] === 'true';

/** Reads all that it needs of the settings now, so that a mangled ConfigMap fails here and not in a build. */
export function configFrom(settings: RouterSettings, ref: PoolRef): (pods: V1Pod[]) => RouterConfig {
  const { hostnames, routing } = settings;
  [routing.waitForHome, routing.queueTimeout].forEach(durationMs);
  const main: GroupSettings = { ...settings, name: mainGroup, trust: 'Trusted', warmFromTrusted: false };
  const groups = [main, ...(settings.groups ?? [])].map((group) => groupFrom(group, ref));
  const fixed: Omit<RouterConfig, 'groups'> = {
    hostnames: [...hostnames],
    // A controller of an earlier release writes no `retries`.
    routing: { ...routing, retries: routing.retries ?? 0 },
    drainTimeoutMs: durationMs(settings.drainTimeout),
    ...clientsOfPool(settings),
  };
  return (pods) => ({ ...fixed, groups: groups.map((withPods) => withPods(pods)) });
}

function groupFrom(settings: GroupSettings, { pool, namespace }: PoolRef): (pods: V1Pod[]) => GroupConfig {
  const { name, trust, warmFromTrusted, leaving, cache, architecture, askedArchitecture } = settings;
  const { builders, asleep = [], autoscaled, maxBuilds } = settings;
  durationMs(cache.mounts.keepFor);
  const awake = new Set(builders);
  const members = [...builders, ...asleep].map((builder) => ({
    name: builder,
    maxBuilds,
    asleep: !awake.has(builder),
  }));
  return (all) => {
    // By the pod's own trust too: it may be left from a namesake of the group.
    const pods = all.filter((pod) => idOfGroup(groupOf(pod)) === idOfGroup(settings));
    // A person's drain has no end in sight, so its repos move for good, if their cache mounts can go with them.
    const drained = pods.filter(isDrainedByHand).map(nameOf);
    return {
      ...{ name, trust, warmFromTrusted, leaving, cache, architecture, askedArchitecture },
      members: members.filter((member) => !(cache.mounts.handOver && drained.includes(member.name))),
      daemons: pods.map((pod) => ({
        ...daemonOf(pod, awake, prefixOf(pool, name), namespace),
        architecture,
        willReturn: autoscaled && !isDrainedByHand(pod) && (!isEphemeral(pod) || savingOf(cache) !== undefined),
      })),
    };
  };
}

function daemonOf(pod: V1Pod, awake: Set<string>, prefix: string, namespace: string): DaemonSpec {
  const { metadata, status } = pod;
  const name = nameOf(pod);
  return {
    name,
    uid: metadata?.uid ?? '',
    address: {
      host: status?.podIP ?? '',
      port: ports.buildkit,
      serverName: builderServerName(name, prefix, namespace),
    },
    ready: isReady(pod),
    lost: isOnLostNode(pod, new Date()),
    ephemeral: isEphemeral(pod),
    onTrial: true,
    draining: isLeaving(pod) || !!metadata?.annotations?.[drainAnnotation] || isDrainedByHand(pod) || !awake.has(name),
  };
}
