import type { V1Secret } from '@kubernetes/client-node';
import { identityOf, type Client } from '../../api/client.ts';
import { clientUri } from '../../api/router-contract.ts';
import { inspectKeyPair, isSignedBy, type Certificate } from '../../pki/inspect.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import { identityIn } from '../resources/secrets.ts';
import { controllerOf } from './ownership.ts';

/** A Secret names its own UID, which only a copy gets wrong. One from a release that wrote no such note has no owner. */
function isRestored(secret: V1Secret): boolean {
  const noted = noteOn(secret, notes.uid);
  return noted === undefined ? !controllerOf(secret) : noted !== secret.metadata?.uid;
}

/**
 * The identity that a client had before a restore gave it a new UID. Only a restored Secret passes one on: a client that
 * is made again, even beside the Secret of its namesake, starts afresh, and so revoking stays final.
 */
export function formerIdentity(
  client: Client,
  secret: V1Secret | undefined,
  pool: { issuers: Certificate[]; clients: Client[] },
): string | undefined {
  if (client.status?.identity || !secret || !isRestored(secret)) return undefined;
  const inspection = inspectKeyPair(identityIn(secret));
  if ('problem' in inspection) return undefined;
  const { certificate } = inspection;
  const isItsOwn = certificate.name === client.metadata.name && pool.issuers.some((ca) => isSignedBy(certificate, ca));
  const identity = certificate.uris[0]?.slice(clientUri('').length);
  // A clone of a namespace must not keep the original's certificates alive, nor lend them its role.
  const isTaken = pool.clients.some((other) => identityOf(other) === identity);
  return isItsOwn && !isTaken ? identity : undefined;
}
