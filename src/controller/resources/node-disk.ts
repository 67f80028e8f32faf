/** What a builder's pod gets in place of a claim, with `storage.type: Ephemeral`. */
import type { V1Toleration, V1Volume } from '@kubernetes/client-node';
import { ephemeralVolume } from '../../api/pod-state.ts';
import type { GroupSpec } from '../../api/pool-spec.ts';
import { sizeBytes } from '../../api/size.ts';
import { nodeDisk } from '../../api/storage.ts';

type BuilderSpec = GroupSpec['builder'];

/** No `sizeLimit`: the kubelet enforces one by evicting the pod, builds and all. */
export const nodeDiskVolume: V1Volume = { name: ephemeralVolume, emptyDir: {} };

const unreachable = 'node.kubernetes.io/unreachable';

/** A pod that was not yet ready when its node died shows that only once it is evicted, by default after five minutes. */
const briefly: V1Toleration = { key: unreachable, operator: 'Exists', effect: 'NoExecute', tolerationSeconds: 30 };

/** The Cluster Autoscaler would otherwise never remove a node that has such a pod, however idle. */
const disposable = { 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes': ephemeralVolume };

/** The spec's fields for the pod, with what its storage adds to them. */
export function withStorage({ builder, storage }: GroupSpec): BuilderSpec {
  if (storage.type !== 'Ephemeral') return builder;
  const { resources, tolerations = [], podAnnotations } = builder;
  const own = resources.requests?.[nodeDisk] ?? 0;
  const request = sizeBytes(String(own)) > sizeBytes(storage.size) ? own : storage.size;
  const isSettled = tolerations.some(
    ({ key, effect }) => (!key || key === unreachable) && (!effect || effect === 'NoExecute'),
  );
  return {
    ...builder,
    resources: { ...resources, requests: { ...resources.requests, [nodeDisk]: request } },
    tolerations: isSettled ? tolerations : [...tolerations, { ...briefly }],
    podAnnotations: { ...disposable, ...podAnnotations },
  };
}
