import { mainGroup } from './group.ts';
import { group } from './schema.ts';

/** What the names of a group's objects begin with. */
export const prefixOf = (pool: string, group: string): string => (group === mainGroup ? pool : `${pool}-${group}`);

/** What the objects of a pool are called. Those of builders exist for each group, and take its prefix. */
export const names = {
  builder: (prefix: string): string => `${prefix}-builder`,
  router: (pool: string): string => `${pool}-router`,
  client: (pool: string): string => `${pool}-client`,
  clientCa: (pool: string): string => `${pool}-client-ca`,
  innerCa: (pool: string): string => `${pool}-inner-ca`,
  tokenCa: (pool: string): string => `${pool}-token-ca`,
  /** A ConfigMap, named after the pool, or after a client of another namespace. */
  publicCa: (owner: string): string => `${owner}-ca`,
  routerTls: (pool: string): string => `${pool}-router-tls`,
  peerTls: (pool: string): string => `${pool}-peer-tls`,
  builderTls: (prefix: string): string => `${prefix}-builder-tls`,
  issuedTls: (pool: string): string => `${pool}-issued-tls`,
};

export const builderName = (prefix: string, ordinal: number): string => `${names.builder(prefix)}-${ordinal}`;

/** The ordinal of a builder, from the name of its pod or of its claim. */
export const ordinalOf = (name: string): number => Number(name.slice(name.lastIndexOf('-') + 1));

/** Annotations by which people ask the controller for something. */
export const requests = {
  /** `true` on a builder's pod: no new builds until the annotation is removed. */
  drain: `${group}/drain`,
  /**
   * `true` on a builder's pod: drain it, then give it an empty volume. The request goes with the pod.
   * Any new value on a route: empty that repo's cache mounts.
   */
  reset: `${group}/reset`,
  /** On a pool: each new value replaces all its CAs. */
  rotateCa: `${group}/rotate-ca`,
  /** On a pool: how long copies of client certificates from the old CA go on working. */
  caOverlap: `${group}/ca-overlap`,
};
