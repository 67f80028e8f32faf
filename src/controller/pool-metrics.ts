import { Gauge, type Registry } from 'prom-client';
import { mainGroup } from '../api/group.ts';
import { clientKind, poolKind } from '../api/kinds.ts';
import { names, prefixOf } from '../api/names.ts';
import { groupOf } from '../api/pod-state.ts';
import type { StoredPool } from '../api/pool.ts';
import type { GroupRow } from '../api/pool-status.ts';
import { sizeBytes } from '../api/size.ts';
import { keyOf, kinds, refOf, type KubeObject } from '../kube/kinds.ts';
import { readBundle } from '../pki/inspect.ts';
import { renewalTime, type Validity } from '../pki/validity.ts';
import { groupLabelOf } from '../telemetry/metrics.ts';
import { controllerOf } from './decisions/ownership.ts';
import { noteOn, notes } from './resources/metadata.ts';
import { identityIn } from './resources/secrets.ts';
import type { Store } from './store.ts';

type Sample = [labels: Record<string, string>, value: number];

const certificateSecrets = {
  'client-ca': names.clientCa,
  'inner-ca': names.innerCa,
  'token-ca': names.tokenCa,
  router: names.routerTls,
  peer: names.peerTls,
};

/** Read from the store at each scrape, so that a deleted pool or builder leaves no series behind. */
export function poolMetrics(registry: Registry, store: Store): void {
  const gauge = (name: string, help: string, labels: string[], samplesOf: (pool: StoredPool) => Sample[]): unknown =>
    new Gauge({
      name,
      help,
      labelNames: ['pool', ...labels],
      registers: [registry],
      collect() {
        this.reset();
        for (const pool of store.all(poolKind)) {
          for (const [values, value] of samplesOf(pool)) this.set({ pool: keyOf(pool.metadata), ...values }, value);
        }
      },
    });
  const perBuilder = (field: 'diskUsed' | 'cacheMountsUsed') => (pool: StoredPool) =>
    (pool.status?.builders ?? []).flatMap(({ name, group = mainGroup, [field]: size }): Sample[] =>
      size ? [[{ builder: name, ...groupLabelOf(group) }, sizeBytes(size)]] : [],
    );
  const perCertificate = (timeOf: (validity: Validity) => Date) => (pool: StoredPool) =>
    Object.entries(certificatesOf(store, pool))
      .filter(([, all]) => all.length > 0)
      .map(([certificate, all]): Sample => [
        { certificate },
        Math.min(...all.map((each) => timeOf(each).getTime())) / 1000,
      ]);

  new Gauge({
    name: 'bkpool_namespace_closed',
    help: 'Present for each watched namespace that the controller may not read.',
    labelNames: ['watched_namespace'],
    registers: [registry],
    collect() {
      this.reset();
      for (const namespace of store.closedNamespaces) this.set({ watched_namespace: namespace }, 1);
    },
  });
  gauge('bkpool_pool_condition', "Whether each of a pool's conditions holds.", ['condition', 'reason'], ({ status }) =>
    (status?.conditions ?? []).map(({ type, reason, status: holds }) => [
      { condition: type, reason },
      Number(holds === 'True'),
    ]),
  );
  gauge('bkpool_pool_builders', "A pool's builders, by state.", ['state', 'group'], (pool) =>
    groupsOf(pool).flatMap(({ name }) => {
      const states =
        pool.status?.builders?.flatMap(({ group = mainGroup, state }) => (group === name ? state : [])) ?? [];
      return [...new Set(['Ready', ...states])].map((state): Sample => [
        { state, ...groupLabelOf(name) },
        states.filter((each) => each === state).length,
      ]);
    }),
  );
  gauge('bkpool_pool_volume_bytes', "The size of each of a group's volumes.", ['group'], (pool) =>
    groupsOf(pool).flatMap(({ name, volumeSize }): Sample[] =>
      volumeSize ? [[groupLabelOf(name), sizeBytes(volumeSize)]] : [],
    ),
  );
  gauge('bkpool_group_available', 'Whether a build would work in each group of the spec.', ['group'], (pool) =>
    groupsOf(pool)
      .filter(({ name }) => name === mainGroup || pool.spec.groups?.some((listed) => listed.name === name))
      .map(({ name, available }) => [groupLabelOf(name), Number(available === 'True')]),
  );
  gauge('bkpool_builder_cache_bytes', "The size of a builder's cache.", ['builder', 'group'], perBuilder('diskUsed'));
  gauge(
    'bkpool_builder_cache_mount_bytes',
    'The part of it that is cache mounts.',
    ['builder', 'group'],
    perBuilder('cacheMountsUsed'),
  );
  gauge(
    'bkpool_pool_certificate_expiry_timestamp_seconds',
    'When the first certificate of each kind expires.',
    ['certificate'],
    perCertificate(({ notAfter }) => notAfter),
  );
  gauge(
    'bkpool_pool_certificate_renewal_timestamp_seconds',
    'When it is due for renewal.',
    ['certificate'],
    perCertificate(renewalTime),
  );
}

function groupsOf({ status }: StoredPool): (Partial<GroupRow> & { name: string })[] {
  const available = status?.conditions?.find(({ type }) => type === 'Available')?.status;
  return status?.groups ?? [{ name: mainGroup, available, volumeSize: status?.volumeSize }];
}

function certificatesOf(store: Store, pool: StoredPool): Record<string, Validity[]> {
  const { metadata } = pool;
  const key = keyOf(metadata);
  const secrets = store.of(key, kinds.secret);
  const inside = (chosen: typeof secrets): Validity[] =>
    chosen.flatMap((secret) => readBundle(identityIn(secret).certificate).slice(0, 1));
  const own = (name: string): Validity[] =>
    inside(secrets.filter((each) => refOf(each).name === name && controllerOf(each)?.uid === metadata.uid));
  const kindsOfOwn = Object.fromEntries(
    Object.entries(certificateSecrets).map(([kind, nameOf]) => [kind, own(nameOf(metadata.name))]),
  );

  // A refused client's certificate is left to expire.
  const served = new Set(
    store.of(key, clientKind).flatMap((client) => (client.status?.notAfter ? client.metadata.uid : [])),
  );
  const clients = inside(secrets.filter((secret) => served.has(controllerOf(secret)?.uid ?? '')));

  const builder = groupsOf(pool).flatMap(({ name }) => {
    const pods = store.of(key, kinds.pod).filter((pod) => groupOf(pod).name === name);
    return own(names.builderTls(prefixOf(metadata.name, name))).flatMap((present) => [
      present,
      ...pods.flatMap((pod) => loadedBy(pod, present) ?? []),
    ]);
  });
  return { ...kindsOfOwn, clients, builder };
}

/** A builder holds the certificate that it started with, which is as long-lived as the present one but may be older. */
function loadedBy(pod: KubeObject, { notBefore, notAfter }: Validity): Validity | undefined {
  const age = notAfter.getTime() - Date.parse(noteOn(pod, notes.certificateExpiry) ?? '');
  return age > 0
    ? { notBefore: new Date(notBefore.getTime() - age), notAfter: new Date(notAfter.getTime() - age) }
    : undefined;
}
