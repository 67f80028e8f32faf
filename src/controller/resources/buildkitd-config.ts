import type { V1ConfigMap } from '@kubernetes/client-node';
import { parse, stringify } from 'smol-toml';
import { names } from '../../api/names.ts';
import { ports } from '../../api/router-contract.ts';
import { isMain, type Group } from '../group.ts';
import { builderMetadata, notes } from './metadata.ts';
import { securityModes } from './security-modes.ts';

type Table = Record<string, unknown>;

export const configKey = 'buildkitd.toml';

export const builderDirs = {
  config: '/etc/buildkit-pool/config',
  tls: '/etc/buildkit-pool/tls',
  registryCas: '/etc/buildkit-pool/registry-cas',
};

export function builderConfigMap(group: Group, capacity: number, change: object): V1ConfigMap {
  const { name, trust, warmFromTrusted, allowEgress, spec } = group;
  const record = JSON.stringify({ name, trust, warmFromTrusted, allowEgress, spec });
  return {
    metadata: builderMetadata(group, names.builder(group.prefix), {
      ...(!isMain(group) && { [notes.acceptedSpec]: record }),
      [notes.capacity]: String(capacity),
      [notes.change]: JSON.stringify(change),
    }),
    data: { [configKey]: buildkitdToml(group, capacity) },
  };
}

/** `capacity` is the size of a builder's volume, or its share of its node's disk, in bytes. */
export function buildkitdToml({ spec }: Group, capacity: number): string {
  const { entitlements, extraConfig, maxParallelism, registries = [] } = spec.buildkitd;
  const { socket, stateDir } = securityModes[spec.builder.security];
  const { tls, registryCas } = builderDirs;
  const generated = {
    root: stateDir,
    'insecure-entitlements': entitlements,
    grpc: {
      address: [socket, `tcp://0.0.0.0:${ports.buildkit}`],
      tls: { ca: `${tls}/ca.crt`, cert: `${tls}/tls.crt`, key: `${tls}/tls.key` },
    },
    worker: {
      containerd: { enabled: false },
      oci: {
        enabled: true,
        'max-parallelism': maxParallelism,
        gc: true,
        gcpolicy: gcPolicy(capacity, spec.cache.mounts.keepFor),
      },
    },
    registry: Object.fromEntries(
      registries.map(({ host, mirrors, plainHttp, caSecret }) => [
        host,
        { mirrors, http: plainHttp, ca: caSecret && [`${registryCas}/${caSecret}/ca.crt`] },
      ]),
    ),
  };
  return stringify(merge(generated, parse(extraConfig)));
}

/** Takes the place of BuildKit's own rules, which drop cache mounts after 48 hours or 512 MB and stop at 100 GB. */
function gcPolicy(capacity: number, keepFor: string): Table[] {
  // In bytes, because BuildKit's percentages are of the filesystem, which may be the whole node's.
  const share = (percent: number): string => String(Math.floor((capacity * percent) / 100));
  // Collection runs after builds, once a minute at most: the rest of the volume is for what they write meanwhile.
  const whenFull = { reservedSpace: share(10), maxUsedSpace: share(75), minFreeSpace: share(20) };
  return [
    { filters: ['type==exec.cachemount'], keepDuration: keepFor },
    // Old layers go first: a remote cache or a rebuild brings them back, but nothing brings back a cache mount.
    { filters: ['type!=exec.cachemount'], keepDuration: '24h', ...whenFull },
    whenFull,
    { all: true, ...whenFull },
  ];
}

const isTable = (value: unknown): value is Table =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);

function merge(base: Table, over: Table): Table {
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(over)) {
    const under = merged.get(key);
    merged.set(key, isTable(under) && isTable(value) ? merge(under, value) : value);
  }
  return Object.fromEntries(merged);
}
