import type { Cache } from './cache.ts';
import type { GroupIdentity, Trust } from './group.ts';
import type { JobIdentity } from './job-identity.ts';
import type { TokenRule } from './oidc.ts';
import type { Role } from './router-contract.ts';
import type { Routing } from './routing.ts';
import type { Address } from '../buildkit/link.ts';

/** Who a certificate says that its holder is. */
export interface Identity {
  name: string;
  uris: string[];
  /** Only where the certificate was traded for a token. */
  job?: JobIdentity;
}

export interface Client extends Identity {
  serverName: string | undefined;
  expiresAt: number;
}

export interface PoolRef {
  pool: string;
  namespace: string;
}

/** Another router of the pool. */
export interface Peer {
  name: string;
  host: string;
}

/** A builder that repos may call home, whether or not its daemon runs. */
export interface Member {
  name: string;
  maxBuilds: number;
  /** Stopped for want of work. A build wakes it. */
  asleep: boolean;
}

/** One run of a builder: a pod, or an address in the file. */
export interface DaemonSpec {
  name: string;
  uid: string;
  address: Address;
  ready: boolean;
  draining: boolean;
  /** It leaves only for want of load, and will have its cache mounts again when it is back. */
  willReturn?: boolean;
  /** Its disk goes with its pod. */
  ephemeral?: boolean;
  /** Its node does not answer. */
  lost?: boolean;
  /** It gets builds only once it has run a step of ours. */
  onTrial?: boolean;
  /** It gets builds only if it builds for this. */
  architecture?: string;
}

export interface GroupConfig extends GroupIdentity {
  warmFromTrusted: boolean;
  members: Member[];
  daemons: DaemonSpec[];
  cache: Cache;
  /** What its builders are known to build for. Otherwise they are asked. */
  architecture?: string;
  /** What they are meant to build for, which counts until one has answered. */
  askedArchitecture?: string;
  /** It takes no new builds. */
  leaving?: boolean;
}

export interface Rights {
  /** Is equal for all certificates of one client, at every router. */
  id: string;
  role: Role;
  trust: Trust;
  repos?: string[];
  maxBuilds?: number;
}

/** A client whose jobs trade tokens for certificates. These carry its `name` and `uris`. */
export interface TokenClient extends Pick<Identity, 'name' | 'uris'>, Pick<Rights, 'trust' | 'repos'> {
  /** `NAMESPACE/NAME`, or without Kubernetes, its name. */
  fullName: string;
  lifetimeMs: number;
  oidc: TokenRule;
}

/** All that a router is told, by its file or by Kubernetes. */
export interface RouterConfig {
  hostnames: string[];
  /** The main group comes first. */
  groups: GroupConfig[];
  routing: Routing;
  drainTimeoutMs: number;
  /** Nothing for a client that has been revoked. */
  rightsOf: (identity: Identity) => Rights | undefined;
  tokenClients: TokenClient[];
  /** Completes the sentence "to get the admin role, …". */
  howToBeAdmin: string;
}
