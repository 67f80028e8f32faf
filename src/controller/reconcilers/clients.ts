import type { V1Secret } from '@kubernetes/client-node';
import type { Client, ClientStatus } from '../../api/client.ts';
import { clientKind } from '../../api/kinds.ts';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { isConflict, isNotFound } from '../../kube/errors.ts';
import { keyOf, kinds, refOf, type Kind } from '../../kube/kinds.ts';
import { messageOf } from '../../telemetry/logger.ts';
import type { Terms } from '../decisions/authority.ts';
import { conditionsOf, readiness } from '../decisions/conditions.ts';
import { controllerOf } from '../decisions/ownership.ts';
import { profiles } from '../decisions/renewal.ts';
import { formerIdentity } from '../decisions/restore.ts';
import { Blocked, needsPerson, problemOf, progressing, type Problem } from '../problem.ts';
import { endpointOf } from '../resources/addresses.ts';
import { clientSecretMetadata } from '../resources/secrets.ts';
import { ensureLeaf } from './leaf.ts';
import { announce, childrenOf, lookAgainIn, type Pass } from './pass.ts';

const retryMs = 5000;

/** For the clients that have a Secret. A client's trouble is its own, unless it is the one that the pool promises. */
export async function serveClients(pass: Pass, pool: Pool, clients: Client[], terms: Terms): Promise<void> {
  const ownKey = keyOf({ namespace: pool.metadata.namespace, name: names.client(pool.metadata.name) });
  for (const client of clients.filter(({ spec }) => !spec.oidc)) {
    try {
      await reportClient(pass, client, undefined, await serve(pass, pool, client, terms));
    } catch (error) {
      lookAgainIn(pass, retryMs);
      const problem = problemOf(error);
      if (keyOf(refOf(client)) === ownKey) pass.findings.problems.push(problem);
      await reportClient(pass, client, problem);
    }
  }
}

async function serve(pass: Pass, pool: Pool, client: Client, terms: Terms): Promise<ClientStatus> {
  const secret = await pass.writer.read(kinds.secret, { metadata: clientSecretMetadata(pool, client) });
  await inheritIdentity(pass, client, secret, terms);
  const metadata = clientSecretMetadata(pool, client, secret?.metadata?.uid);
  const { notAfter } = await ensureLeaf(pass, {
    owner: client,
    metadata,
    profile: profiles.client(pool, client),
    terms,
  });
  if (client.status?.secretName !== metadata.name) {
    await dropLeftovers(pass, kinds.secret, client, metadata.name);
    await dropLeftovers(pass, kinds.configMap, client);
  }
  return {
    endpoint: endpointOf(pool),
    secretName: metadata.name,
    notAfter: notAfter.toISOString().replace('.000', ''),
  };
}

/** What a client's spec no longer asks for would not be renewed, and would fail its users much later. */
export async function dropLeftovers(pass: Pass, kind: Kind, client: Client, kept?: string): Promise<void> {
  const owned = childrenOf(pass, kind, 'client').filter((each) => controllerOf(each)?.uid === client.metadata.uid);
  for (const old of owned.filter((each) => each.metadata?.name !== kept)) await pass.writer.delete(kind, old);
}

/** The Secret is adopted by a later pass, once the identity is both stored and on the allow-list. */
async function inheritIdentity(
  pass: Pass,
  client: Client,
  secret: V1Secret | undefined,
  { issuers }: Terms,
): Promise<void> {
  const identity = formerIdentity(client, secret, { issuers, clients: pass.store.of(pass.key, clientKind) });
  if (!identity) return;
  // Not an apply, so that no later one, from an older copy of the client, takes it out again.
  await pass.client.patch(
    clientKind,
    refOf(client),
    { metadata: { uid: client.metadata.uid }, status: { identity } },
    'status',
  );
  const message = 'restored from a backup: the certificates that it had go on working';
  await announce(pass, client, { type: 'Normal', reason: 'ClientRestored', message });
  throw new Blocked(progressing(message));
}

/** Never fails the pass: a client may be in a namespace that is going, or that somebody else runs. */
export async function reportClient(
  pass: Pass,
  client: Client,
  problem?: Problem,
  fields?: ClientStatus,
): Promise<void> {
  const { tokenUrl, secretName } = fields ?? {};
  const ready = tokenUrl ? `jobs trade their tokens at ${tokenUrl}` : `the certificate is in Secret ${secretName}`;
  const verdicts = readiness(problem ? [problem] : [], ready);
  const conditions = conditionsOf(client, verdicts, pass.now);
  try {
    await pass.writer.report(clientKind, client, {
      ...fields,
      identity: client.status?.identity,
      observedGeneration: client.metadata.generation,
      conditions,
    });
  } catch (error) {
    if (isNotFound(error) || isConflict(error)) return;
    pass.log.warn("could not write a client's status", { client: keyOf(refOf(client)), error: messageOf(error) });
    return;
  }
  const isNews = !client.status?.conditions?.some(({ reason }) => reason === problem?.reason);
  if (problem && needsPerson(problem) && isNews) await announce(pass, client, { type: 'Warning', ...problem });
}
