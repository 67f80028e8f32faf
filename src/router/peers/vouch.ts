import { repliesConfigMap, servingAnnotation, vouchEveryMs } from '../../api/router-contract.ts';
import type { KubeClient } from '../../kube/client.ts';
import { kinds } from '../../kube/kinds.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { PoolRef } from '../../api/router-config.ts';
import type { Daemon } from '../fleet/daemon.ts';

/**
 * While the controller does not ask, tells it through the API that builds work, in case it cannot get through. Gives the
 * function to call whenever it does ask.
 */
export function vouchWhileUnasked(
  kube: KubeClient,
  { pool, namespace }: PoolRef,
  daemons: () => Daemon[],
  log: Logger,
): () => void {
  const vouch = (): void => {
    if (!daemons().some(({ up }) => up)) return;
    const metadata = { annotations: { [servingAnnotation]: new Date().toISOString() } };
    kube
      .patch(kinds.configMap, { namespace, name: repliesConfigMap(pool) }, { metadata })
      .catch((error: unknown) => log.debug('could not tell the controller', { error: messageOf(error) }));
  };
  const timer = setInterval(vouch, vouchEveryMs).unref();
  return () => void timer.refresh();
}
