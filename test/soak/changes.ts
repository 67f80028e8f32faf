import { kubectl, unique } from '../support/cluster/api.ts';
import { chart, helm, release } from '../support/cluster/chart.ts';
import { drainNode } from '../support/cluster/node.ts';
import { evict, type Pool } from '../support/cluster/pool.ts';

/** `builder` is the one that holds a long build. A change that lasts until that is over gives its `end`. */
type Change = (pool: Pool, builder: string) => Promise<unknown>;

const images = ['moby/buildkit:v0.35.1-rootless', 'registry.test:5000/moby/buildkit:v0.35.1-rootless'];

const edit = (change: (spec) => object) => async (pool: Pool) => pool.change(change((await pool.read()).spec));

const startDrain = async (node: string) => ({ end: drainNode(node) });

/** These leave the routers running, so that their memory can be watched over time. */
export const builderChanges: Record<string, Change> = {
  'builder image': edit(({ builder }) => ({ builder: { image: builder.image === images[1] ? images[0] : images[1] } })),
  'daemon configuration': edit(({ buildkitd }) => ({ buildkitd: { maxParallelism: buildkitd.maxParallelism + 1 } })),
  'scaling in or out': edit(({ replicas }) => ({ replicas: replicas === 3 ? 2 : 3 })),
  'volume growth': edit(({ storage }) => ({ storage: { size: `${parseInt(storage.size) + 10}Gi` } })),
  'pod deletion': (pool, builder) => pool.deletePod(builder),
  eviction: (pool, builder) => pool.until(async () => (await evict(pool.namespace, builder)).code === 0),
  'CA rollover': (pool) =>
    pool.annotate({ 'buildkitpool.dev/rotate-ca': unique('soak'), 'buildkitpool.dev/ca-overlap': '20s' }),
  'controller deletion': () => kubectl('delete', 'pods', '--all', '--namespace', release.namespace),
};

export const routerChanges: Record<string, Change> = {
  'router rollout': edit(() => ({ router: { podAnnotations: { 'example.com/round': unique('soak') } } })),
  'drain of the first node': () => startDrain('node'),
  'drain of the second node': () => startDrain('node2'),
  'helm upgrade': () =>
    helm('upgrade', release.name, chart, '--set', 'image.repository=registry.test:5000/buildkit-pool', '--wait'),
};
