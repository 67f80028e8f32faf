import { builderServerName, clientUri, peerServerName } from '../../api/router-contract.ts';
import { identityOf, type Client } from '../../api/client.ts';
import { durationMs } from '../../api/duration.ts';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { inspectKeyPair, isSignedBy, matchesRequest, type Certificate } from '../../pki/inspect.ts';
import type { CertificateRequest, KeyPair } from '../../pki/issue.ts';
import { hasLifetime, renewalTime } from '../../pki/validity.ts';
import type { Group } from '../group.ts';
import { withWildcards } from '../resources/addresses.ts';

export type Profile = Omit<CertificateRequest, 'now'>;

export const lifetimeOf = (pool: Pool, client?: Client): number =>
  durationMs(client?.spec.duration ?? pool.spec.tls.duration);

function serverProfile(pool: Pool, name: string, dnsNames: string[]): Profile {
  return { name, usages: ['server'], dnsNames, lifetimeMs: lifetimeOf(pool) };
}

export const profiles = {
  router: (pool: Pool, hostnames: string[]): Profile =>
    serverProfile(pool, names.router(pool.metadata.name), withWildcards(hostnames)),
  /** For a server only, so that a key stolen from one builder cannot call another, nor pass for another group's. */
  builder: ({ pool, prefix }: Group): Profile =>
    serverProfile(pool, names.builder(prefix), [builderServerName('*', prefix, pool.metadata.namespace)]),
  peer: (pool: Pool): Profile => ({
    ...serverProfile(pool, names.router(pool.metadata.name), [
      peerServerName(pool.metadata.name, pool.metadata.namespace),
    ]),
    usages: ['server', 'client'],
  }),
  client: (pool: Pool, client: Client): Profile => ({
    name: client.metadata.name,
    usages: ['client'],
    uris: [clientUri(identityOf(client))],
    lifetimeMs: lifetimeOf(pool, client),
  }),
};

/** Why the pair in a Secret cannot stay, if it cannot. */
export function whyIssue(held: KeyPair, profile: Profile, issuers: Certificate[], now: Date): string | undefined {
  const inspection = inspectKeyPair(held);
  if ('problem' in inspection) return inspection.problem;
  const { certificate } = inspection;
  if (!issuers.some((issuer) => isSignedBy(certificate, issuer))) return 'another CA signed the last one';
  if (!matchesRequest(certificate, profile)) return 'its names have changed';
  if (!hasLifetime(certificate, profile.lifetimeMs)) return 'its lifetime has changed';
  if (now >= renewalTime(certificate)) return 'two thirds of its life have passed';
}
