import { clientSpecSchema, identityOf, type Client } from '../../api/client.ts';
import { tokenRuleOf } from '../../api/oidc.ts';
import { matchesAny } from '../../api/patterns.ts';
import type { Pool } from '../../api/pool.ts';
import type { RestrictedClient } from '../../api/router-contract.ts';
import { describeIssues } from '../../api/schema.ts';
import { keyOf } from '../../kube/kinds.ts';
import type { Problem } from '../problem.ts';

export const poolKeyOf = ({ metadata, spec: { poolRef } }: Client): string =>
  keyOf({ namespace: poolRef.namespace ?? metadata.namespace, name: poolRef.name });

type Grant = NonNullable<Pool['spec']['clients']['namespaces']>[number];

/** The pool's own namespace needs none, and is bound by none. */
const grantFor = ({ metadata, spec }: Pool, { metadata: { namespace } }: Client): Grant | undefined =>
  namespace === metadata.namespace ? undefined : spec.clients.namespaces?.find(({ name }) => name === namespace);

/** A refused client gets no certificate, and the ones that it has stop working. */
export function whyRefused(pool: Pool, client: Client): Problem | undefined {
  const fault = client.spec.oidc && clientSpecSchema.safeParse(client.spec).error;
  if (fault) return { reason: 'InvalidSpec', message: describeIssues(fault, 'spec') };
  const { namespace } = client.metadata;
  if (namespace === pool.metadata.namespace) return undefined;
  const grant = grantFor(pool, client);
  if (!grant) {
    return {
      reason: 'NamespaceNotAllowed',
      message: `pool ${poolKeyOf(client)} accepts no clients from namespace ${namespace}. Have it added to the pool's spec.clients.namespaces.`,
    };
  }
  if (client.spec.role === 'admin' && grant.maxRole !== 'admin') {
    return {
      reason: 'RoleNotAllowed',
      message: `pool ${poolKeyOf(client)} does not grant the role admin to namespace ${namespace}. Set spec.role to build, or have maxRole raised in the pool's spec.clients.namespaces.`,
    };
  }
  if (client.spec.trust !== 'Untrusted' && grant.maxTrust === 'Untrusted') {
    return {
      reason: 'TrustNotAllowed',
      message: `pool ${poolKeyOf(client)} accepts only untrusted clients from namespace ${namespace}. Set spec.trust to Untrusted, or have maxTrust raised in the pool's spec.clients.namespaces.`,
    };
  }
  const excess = client.spec.repos?.find((pattern) => grant.repos && !matchesAny(grant.repos, pattern));
  if (excess !== undefined) {
    return {
      reason: 'RepoNotAllowed',
      message: `pool ${poolKeyOf(client)} does not grant all of ${JSON.stringify(excess)} to namespace ${namespace}. Narrow spec.repos, or have repos widened in the pool's spec.clients.namespaces.`,
    };
  }
  const issuer = client.spec.oidc?.issuer;
  if (issuer !== undefined && !pool.spec.clients.issuers?.includes(issuer)) {
    return {
      reason: 'IssuerNotAllowed',
      message: `pool ${poolKeyOf(client)} does not let other namespaces name the issuer ${issuer}. Have it added to the pool's spec.clients.issuers.`,
    };
  }
}

/** Nothing for a client that has none. `ca` is that of its issuer. */
export function restrictionsOf(pool: Pool, client: Client, ca?: string): RestrictedClient | undefined {
  const { name, namespace } = client.metadata;
  const { role, trust, repos = grantFor(pool, client)?.repos, maxBuilds, oidc, duration } = client.spec;
  if (!repos && !maxBuilds && !oidc) return undefined;
  const tokens = oidc && { oidc: tokenRuleOf(oidc, ca), duration };
  return { uid: identityOf(client), name, namespace, role, trust, repos, maxBuilds, ...tokens };
}

/** Who keeps its place when there is no room for all: the pool's own namespace, and then the older client. */
export const byPrecedence =
  (pool: Pool) =>
  ({ metadata: a }: Client, { metadata: b }: Client): number =>
    Number(b.namespace === pool.metadata.namespace) - Number(a.namespace === pool.metadata.namespace) ||
    String(a.creationTimestamp).localeCompare(String(b.creationTimestamp));

/** A ConfigMap holds 1 MiB. Settings that outgrew it could not be written, and so would stop every revocation. */
const roomKiB = { each: 32, all: 512 };

const sizes = new WeakMap<RestrictedClient, number>();

/** As it is indented in the settings. */
function kibOf(client: RestrictedClient): number {
  const size = sizes.get(client) ?? Buffer.byteLength(JSON.stringify([[client]], null, 2)) / 1024;
  sizes.set(client, size);
  return size;
}

export function whyNoRoom(client: RestrictedClient, admitted: RestrictedClient[]): Problem | undefined {
  const tooMany = (message: string): Problem => ({ reason: 'TooManyRules', message });
  if (kibOf(client) > roomKiB.each)
    return tooMany(
      `its patterns, keys and CA take over ${roomKiB.each} KiB. Use fewer patterns, and only the issuer's own CA.`,
    );
  if (admitted.reduce((sum, other) => sum + kibOf(other), kibOf(client)) > roomKiB.all)
    return tooMany(
      `the rules of the pool's clients fill its ${roomKiB.all} KiB. Merge or delete some clients, or use another pool.`,
    );
}

export const noIssuerCa = ({ spec }: Client): Problem => ({
  reason: 'ConfigurationMissing',
  message: `Secret ${spec.oidc?.caSecret} does not exist, or has no PEM certificate under ca.crt. Put the issuer's CA there, or remove spec.oidc.caSecret.`,
});

export const poolNotFound = (client: Client): Problem => ({
  reason: 'PoolNotFound',
  message: `there is no pool ${poolKeyOf(client)} in the namespaces that the controller watches. Create it, or make a client with another spec.poolRef.`,
});
