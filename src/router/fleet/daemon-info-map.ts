import type { V1ConfigMap } from '@kubernetes/client-node';
import { idOfGroup, mainGroup, type GroupIdentity } from '../../api/group.ts';
import type { PoolRef } from '../../api/router-config.ts';
import { repliesConfigMap } from '../../api/router-contract.ts';
import type { KubeClient } from '../../kube/client.ts';
import { kinds, type Ref } from '../../kube/kinds.ts';
import { WatchCache } from '../../kube/watch-cache.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import { onAbort } from '../../util/abort.ts';
import type { Fleet } from './fleet.ts';
import { daemonInfoSchema, sameDaemonInfo, storedDaemonInfo } from './stored-daemon-info.ts';

/** Or an untrusted daemon could make us write as often as it answers. */
const untrustedRestMs = 30_000;

const parts = Object.keys(daemonInfoSchema.shape);

/** Keeps each group's first answers in a ConfigMap, where a router that starts while the group sleeps finds them. */
export class DaemonInfoMap {
  readonly #kube: KubeClient;
  readonly #ref: Ref;
  readonly #log: Logger;
  readonly #cache: WatchCache<V1ConfigMap>;
  readonly #recalls = new Set<() => void>();

  constructor(kube: KubeClient, { pool, namespace }: PoolRef, log: Logger) {
    [this.#kube, this.#ref, this.#log] = [kube, { namespace, name: repliesConfigMap(pool) }, log];
    const fieldSelector = `metadata.name=${this.#ref.name}`;
    this.#cache = new WatchCache(kube, kinds.configMap, { log, namespace, fieldSelector });
    this.#cache.onChange(() => this.#recalls.forEach((recall) => recall()));
  }

  start(): Promise<void> {
    return this.#cache.start();
  }

  keep(group: GroupIdentity & { fleet: Fleet; closed: AbortSignal }): void {
    const keyOf = (part: string): string => (group.name === mainGroup ? part : `${idOfGroup(group)}.${part}`);
    const stored = (): Record<string, string | undefined> =>
      Object.fromEntries(parts.map((part) => [part, this.#cache.get(this.#ref)?.binaryData?.[keyOf(part)]]));
    const store = (values?: Record<string, string>): void => {
      const binaryData = Object.fromEntries(parts.map((part) => [keyOf(part), values?.[part] ?? null]));
      this.#kube
        .patch(kinds.configMap, this.#ref, { binaryData })
        .catch((error: unknown) => this.#log.warn("a builder's answers were not stored", { error: messageOf(error) }));
    };
    const recall = (): void => {
      const { data: daemonInfo } = daemonInfoSchema.safeParse(stored());
      if (daemonInfo) group.fleet.recall(daemonInfo);
    };

    let storedAt = 0;
    group.fleet.on('daemonInfo', (daemonInfo) => {
      const isResting = group.trust === 'Untrusted' && Date.now() - storedAt < untrustedRestMs;
      if (isResting || sameDaemonInfo(daemonInfo, stored())) return;
      storedAt = Date.now();
      store(storedDaemonInfo(daemonInfo));
    });
    this.#recalls.add(recall);
    recall();
    onAbort(group.closed, () => this.#recalls.delete(recall) && store(undefined));
  }
}
