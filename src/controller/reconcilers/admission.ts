import type { Client } from '../../api/client.ts';
import { clientKind } from '../../api/kinds.ts';
import type { Pool } from '../../api/pool.ts';
import type { RestrictedClient } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { readBundle } from '../../pki/inspect.ts';
import { bundleOf } from '../decisions/authority.ts';
import { byPrecedence, noIssuerCa, restrictionsOf, whyNoRoom, whyRefused } from '../decisions/clients.ts';
import type { Problem } from '../problem.ts';
import { defaultClient } from '../resources/default-client.ts';
import { secretText } from '../resources/secrets.ts';
import { isRefusal } from '../writer.ts';
import { reportClient } from './clients.ts';
import { ensureIfAllowed, type Pass } from './pass.ts';

export interface Admitted {
  clients: Client[];
  /** What routers are told of those among them that have restrictions. */
  restricted: RestrictedClient[];
}

/** The clients for the allow-list. Those that are refused are told why. */
export async function admitClients(pass: Pass, pool: Pool): Promise<Admitted> {
  // Whoever took its name must not thereby stop revocations.
  const own = await ensureIfAllowed(pass, clientKind, defaultClient(pool));
  const others = pass.store.of(pass.key, clientKind).filter(({ metadata }) => metadata.uid !== own?.metadata.uid);
  const present = [...(own ? [own] : []), ...others.sort(byPrecedence(pool))];
  const admitted: Admitted = { clients: [], restricted: [] };
  for (const client of present.filter(({ metadata }) => !metadata.deletionTimestamp)) {
    const refusal = whyRefused(pool, client) ?? (await admit(pass, pool, client, admitted));
    if (refusal) await reportClient(pass, client, refusal);
  }
  return admitted;
}

async function admit(pass: Pass, pool: Pool, client: Client, admitted: Admitted): Promise<Problem | undefined> {
  const ca = await issuerCaOf(pass, client);
  if (ca === '') return noIssuerCa(client);
  const restrictions = restrictionsOf(pool, client, ca);
  const problem = restrictions && whyNoRoom(restrictions, admitted.restricted);
  if (problem) return problem;
  if (restrictions) admitted.restricted.push(restrictions);
  admitted.clients.push(client);
}

/** Only its certificates, since the routers' settings are no Secret. Empty if there is none to be had. */
async function issuerCaOf({ client: kube }: Pass, { metadata, spec }: Client): Promise<string | undefined> {
  const name = spec.oidc?.caSecret;
  if (!name) return undefined;
  const secret = await kube.get(kinds.secret, { namespace: metadata.namespace, name }).catch((error: unknown) => {
    if (!isRefusal(error)) throw error;
  });
  return bundleOf(readBundle(secretText(secret ?? undefined, 'ca.crt')));
}
