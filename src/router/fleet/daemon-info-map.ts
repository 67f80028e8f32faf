import { repliesConfigMap } from '../../api/router-contract.ts';
import type { KubeClient } from '../../kube/client.ts';
import { kinds } from '../../kube/kinds.ts';
import { WatchCache } from '../../kube/watch-cache.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { PoolRef } from '../../api/router-config.ts';
import type { Fleet } from './fleet.ts';
import { daemonInfoSchema, sameDaemonInfo, storedDaemonInfo } from './stored-daemon-info.ts';

/** Keeps a builder's first answers in a ConfigMap, where a router that starts while the pool sleeps finds them. */
export async function keepDaemonInfo(
  kube: KubeClient,
  { pool, namespace }: PoolRef,
  fleet: Fleet,
  log: Logger,
): Promise<void> {
  const ref = { namespace, name: repliesConfigMap(pool) };
  const cache = new WatchCache(kube, kinds.configMap, { log, namespace, fieldSelector: `metadata.name=${ref.name}` });
  cache.onChange((configMap) => {
    const { data: daemonInfo } = daemonInfoSchema.safeParse(configMap?.binaryData);
    if (daemonInfo) fleet.recall(daemonInfo);
  });
  fleet.on('daemonInfo', (daemonInfo) => {
    if (sameDaemonInfo(daemonInfo, cache.get(ref)?.binaryData)) return;
    kube
      .patch(kinds.configMap, ref, { binaryData: storedDaemonInfo(daemonInfo) })
      .catch((error: unknown) => log.warn("a builder's answers were not stored", { error: messageOf(error) }));
  });
  await cache.start();
}
