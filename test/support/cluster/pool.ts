import { ports } from '../../../src/api/router-contract.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { tlsFiles } from '../certificates.ts';
import { onCleanUp } from '../cleanup.ts';
import { buildctl, type Endpoint } from '../clients.ts';
import { eventually } from '../eventually.ts';
import { reach } from '../network.ts';
import { run, succeeded } from '../process.ts';
import { sumOf } from '../router.ts';
import { clientKind, ensureNamespace, hostOf, isReady, kube, kubectl, poolKind, readSecret, unique } from './api.ts';
import { installChart } from './chart.ts';

export type Pool = Awaited<ReturnType<typeof startPool>>;

export const patiently = { timeoutMs: 240_000, intervalMs: 500 };

/** With these, `FROM busybox` works. */
export const localRegistries = [
  { host: 'docker.io', mirrors: ['registry.test:5000'] },
  { host: 'registry.test:5000', plainHttp: true },
];

/**
 * A daemon's collection locks the cache mounts for a moment each minute, and a step that starts just then is given an
 * empty one (moby/buildkit#883). So it runs only in the tests that are about it, and in the soak.
 */
export const noCollection = { extraConfig: 'worker.oci.gc = false' };
export const withCollection = { extraConfig: '' };

/** A spec in which `FROM busybox` works, and builds do not linger for a home that is away. */
export const testSpec = ({ buildkitd = {}, storage = {}, ...rest } = {}) => ({
  routing: { waitForHome: '1s' },
  storage: { whenDeleted: 'Delete', ...storage },
  buildkitd: { registries: localRegistries, ...noCollection, ...buildkitd },
  ...rest,
});

/** The least that can build. */
export const smallSpec = (spec = {}) => testSpec({ replicas: 1, router: { replicas: 1 }, ...spec });

/**
 * A Ready pool, run by the chart's controller and deleted after the test file. The spec is applied as it is.
 * The result is an `Endpoint`, for the client that every pool gets.
 */
export async function startPool(spec: object, { name = 'web', namespace = unique('pool') } = {}) {
  const ref = { namespace, name };
  const address = `tcp://${name}.${namespace}.svc:1234`;
  const read = () => kube.get(poolKind, ref);
  const owned = async (kind, labels = '') =>
    (await kube.list(kind, { namespace, labelSelector: `buildkitpool.dev/pool=${name}${labels}` })).items;

  /** Waits until the check passes for the pool as it is stored. If it never does, the error shows the pool. */
  async function until(check: (pool) => unknown, timeoutMs = patiently.timeoutMs) {
    try {
      return await eventually(async () => check(await read()), { ...patiently, timeoutMs });
    } catch (error) {
      const pods = await kubectl('get', 'pods', '--namespace', namespace);
      const status = JSON.stringify((await read())?.status, null, 1);
      throw new Error(`pool ${namespace}/${name}: ${error.message}\n${pods}${status}`, { cause: error });
    }
  }

  async function ready() {
    await until((pool) => pool.status?.observedGeneration === pool.metadata.generation && isReady(pool));
    // kube-proxy hears of a ready router when the controller does, and may be the slower of the two.
    await until(() => reach(1234, new URL(address).hostname));
  }
  const endpoint = async (secret = `${name}-client`, home = namespace): Promise<Endpoint> => ({
    address,
    tls: tlsFiles(await readSecret(home, secret)),
  });
  const remove = () => kube.delete(poolKind, ref);
  const routers = () => owned(kinds.pod, ',app.kubernetes.io/component=router');

  /** Each router follows the API server on its own, so that what one of them or the controller knows proves nothing. */
  const atEveryRouter = (check: (pod) => Promise<unknown>) =>
    until(async () => {
      const outcomes = await Promise.all((await routers()).filter(isReady).map(check));
      return outcomes.length > 0 && !outcomes.includes(false);
    });

  await installChart();
  await ensureNamespace(namespace);
  await eventually(async () => !(await read()), patiently);
  await kube.create(poolKind, { metadata: ref, spec });
  onCleanUp(remove);
  await ready();

  return {
    ...ref,
    ...(await endpoint()),
    /** With the certificate that a Secret holds now. */
    endpoint,
    read,
    until,
    ready,
    remove,
    change: (change: object) => kube.patch(poolKind, ref, { spec: change }),
    annotate: (annotations: object) => kube.patch(poolKind, ref, { metadata: { annotations } }),
    pod: (pod: string) => kube.get(kinds.pod, { namespace, name: pod }),
    deletePod: (pod: string) => kube.delete(kinds.pod, { namespace, name: pod }),
    builders: () => owned(kinds.pod, ',app.kubernetes.io/component=builder'),
    routers,
    atEveryRouter,
    /** Waits until every router would give this builder a new build, or until none would. */
    routersSee: (builder: string, state: 'up' | 'away') =>
      atEveryRouter(async (pod) => {
        const metrics = await (await fetch(`http://${hostOf(pod)}:${ports.admin}/metrics`)).text();
        return sumOf(metrics, 'bkpool_builder_up', { builder }) === Number(state === 'up');
      }),
    claims: () => owned(kinds.persistentVolumeClaim),
    /** Makes a BuildkitClient, and gives its endpoint once every router admits it. Ready says only that its Secret is there. */
    async addClient(client: string, clientSpec = {}) {
      const metadata = { namespace, name: client };
      await kube.create(clientKind, { metadata, spec: { poolRef: { name }, ...clientSpec } });
      await until(async () => isReady(await kube.get(clientKind, metadata)));
      const added = await endpoint(client);
      await atEveryRouter((pod) => buildctl(through(pod, added), ['debug', 'info']).then(succeeded));
      return added;
    },
  };
}

/** The endpoint through one pod, past the Service. */
export const through = (pod, { address, tls }: Endpoint): Endpoint => ({
  address: `tcp://${hostOf(pod)}:1234`,
  serverName: new URL(address).hostname,
  tls,
});

/** Asks once, as `kubectl drain` does. A disruption budget may refuse. */
export const evict = (namespace: string, name: string, query = '') =>
  run(
    'kubectl',
    ['create', '--raw', `/api/v1/namespaces/${namespace}/pods/${name}/eviction${query}`, '--filename', '-'],
    {
      input: JSON.stringify({ apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } }),
    },
  );
