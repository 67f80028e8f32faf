import type { V1Pod } from '@kubernetes/client-node';
import { poolKind } from '../api/kinds.ts';
import type { StoredPool } from '../api/pool.ts';
import { componentLabel, poolLabel } from '../api/router-contract.ts';
import { KubeClient } from '../kube/client.ts';
import { kubeconfigCredentials, type Credentials, type KubeconfigChoice } from '../kube/credentials.ts';
import { KubeError } from '../kube/errors.ts';
import { kinds } from '../kube/kinds.ts';
import { shellWord } from './output.ts';

export interface ClusterFlags extends KubeconfigChoice {
  namespace?: string;
}

/** One namespace of one cluster, as the person who runs the command may see it. */
export interface Cluster {
  credentials: Credentials;
  client: KubeClient;
  namespace: string;
}

export async function openCluster({ kubeconfig, context, namespace }: ClusterFlags): Promise<Cluster> {
  const credentials = await kubeconfigCredentials({ kubeconfig, context });
  const chosen = namespace || credentials.namespace;
  // In a URL's path, `..` would lead to every namespace.
  if (/^\.\.?$|[/%]/.test(chosen)) throw new Error(`"${chosen}" is not the name of a namespace. Choose one with -n.`);
  return { credentials, client: new KubeClient(credentials), namespace: chosen };
}

/** For a question before harm is done: namespaces and pools tend to have the same names in every cluster. */
export const describeCluster = ({ credentials: { context, server } }: Cluster): string =>
  `${context ? `context ${context}` : "this pod's own cluster"} (${server})`;

/** For a command that is offered to be pasted, which must reach this cluster even after a change of context. */
export function flagsToReach({ credentials: { context }, namespace }: Cluster, { kubeconfig }: ClusterFlags): string {
  const words = [
    ...['-n', namespace],
    ...(context ? ['--context', context] : []),
    ...(kubeconfig ? ['--kubeconfig', kubeconfig] : []),
  ];
  return words.map(shellWord).join(' ');
}

export async function listPools({ client, namespace }: Cluster): Promise<StoredPool[]> {
  try {
    return (await client.list(poolKind, { namespace })).items;
  } catch (error) {
    if (!(error instanceof KubeError && error.code === 404)) throw error;
    throw new Error('this cluster does not know BuildkitPools. Install the chart, or choose another --context.', {
      cause: error,
    });
  }
}

/** With no name, the namespace's only pool. */
export async function findPool(cluster: Cluster, name: string | undefined): Promise<StoredPool> {
  const { client, namespace } = cluster;
  const named = name ? await client.get(poolKind, { namespace, name }) : undefined;
  if (named) return named;
  const pools = await listPools(cluster);
  const [only] = pools;
  if (!name && only && pools.length === 1) return only;
  if (!only) throw new Error(`namespace ${namespace} has no pool. Choose another with -n.`);
  const choice = pools.map(({ metadata }) => metadata.name).join(', ');
  throw new Error(`namespace ${namespace} has ${name ? `no pool ${name}` : 'several pools'}. Name one of: ${choice}`);
}

export async function podsOf(
  { client, namespace }: Cluster,
  component: 'builder' | 'router',
  pool?: string,
): Promise<V1Pod[]> {
  const labelSelector = `${componentLabel}=${component},${poolLabel}${pool ? `=${pool}` : ''}`;
  return (await client.list(kinds.pod, { namespace, labelSelector })).items;
}

export async function findBuilder(cluster: Cluster, name: string): Promise<{ pod: V1Pod; pool: StoredPool }> {
  const pods = await podsOf(cluster, 'builder');
  const pod = pods.find(({ metadata }) => metadata?.name === name);
  if (pod) return { pod, pool: await findPool(cluster, pod.metadata?.labels?.[poolLabel]) };
  const others = pods.map(({ metadata }) => metadata?.name).join(', ') || 'none';
  throw new Error(`namespace ${cluster.namespace} has no running builder ${name}. It has: ${others}`);
}

/** Changes one annotation of this very pod, and not of a successor. */
export function annotate(
  { client, namespace }: Cluster,
  { metadata }: V1Pod,
  key: string,
  value: string | null,
): Promise<V1Pod> {
  const patch = { metadata: { uid: metadata?.uid, annotations: { [key]: value } } };
  return client.patch(kinds.pod, { namespace, name: metadata?.name ?? '' }, patch);
}
