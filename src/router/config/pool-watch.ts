import { EventEmitter, once } from 'node:events';
import type { V1ConfigMap, V1Pod } from '@kubernetes/client-node';
import { durationMs } from '../../api/duration.ts';
import { requests } from '../../api/names.ts';
import { hasEnded, isLeaving, isOnLostNode, isPodOf, isReady, nameOf, type Role } from '../../api/pod-state.ts';
import { builderServerName, clientUri, drainAnnotation, poolLabel } from '../../api/router-contract.ts';
import { ports, settingsConfigMap, settingsKey, type RouterSettings } from '../../api/router-contract.ts';
import type { KubeClient } from '../../kube/client.ts';
import { kinds } from '../../kube/kinds.ts';
import { WatchCache } from '../../kube/watch-cache.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { DaemonSpec, Peer, PoolRef, RouterConfig } from '../../api/router-config.ts';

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
    return this.#pods.list().filter((pod) => isPodOf(this.#ref.pool, component, pod) && !hasEnded(pod));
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
function configFrom(settings: RouterSettings, ref: PoolRef): (pods: V1Pod[]) => RouterConfig {
  const { hostnames, builders, asleep = [], autoscaled, maxBuilds, routing, cache, architecture } = settings;
  [routing.waitForHome, routing.queueTimeout, cache.mounts.keepFor].forEach(durationMs);
  const roles = new Map(settings.clients.map(({ uid, role }) => [clientUri(uid), role]));
  const awake = new Set(builders);
  const members = [...builders, ...asleep].map((name) => ({ name, maxBuilds, asleep: !awake.has(name) }));
  const fixed: Omit<RouterConfig, 'members' | 'daemons'> = {
    hostnames: [...hostnames],
    // A controller of an earlier release writes no `retries`.
    routing: { ...routing, retries: routing.retries ?? 0 },
    cache,
    drainTimeoutMs: durationMs(settings.drainTimeout),
    roleOf: ({ uris }) => uris.map((uri) => roles.get(uri)).find(Boolean),
    howToBeAdmin: 'use the Secret of a BuildkitClient with `role: admin`',
  };
  return (pods) => {
    // A person's drain has no end in sight, so its repos move for good, if their cache mounts can go with them.
    const drained = pods.filter(isDrainedByHand).map(nameOf);
    return {
      ...fixed,
      members: members.filter(({ name }) => !(cache.mounts.handOver && drained.includes(name))),
      daemons: pods.map((pod) => ({
        ...daemonOf(pod, awake, ref),
        architecture,
        willReturn: autoscaled && !isDrainedByHand(pod),
      })),
    };
  };
}

function daemonOf(pod: V1Pod, awake: Set<string>, { pool, namespace }: PoolRef): DaemonSpec {
  const { metadata, status } = pod;
  const name = nameOf(pod);
  return {
    name,
    uid: metadata?.uid ?? '',
    address: { host: status?.podIP ?? '', port: ports.buildkit, serverName: builderServerName(name, pool, namespace) },
    ready: isReady(pod),
    lost: isOnLostNode(pod, new Date()),
    onTrial: true,
    draining: isLeaving(pod) || !!metadata?.annotations?.[drainAnnotation] || isDrainedByHand(pod) || !awake.has(name),
  };
}
