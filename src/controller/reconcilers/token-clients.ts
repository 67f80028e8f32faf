import { identityOf, type Client } from '../../api/client.ts';
import { isLeaving, isReady, nameOf } from '../../api/pod-state.ts';
import type { Pool } from '../../api/pool.ts';
import { clientUri } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { bundleOf } from '../decisions/authority.ts';
import { problemOf, progressing, type Problem } from '../problem.ts';
import { endpointOf, tokenUrlOf } from '../resources/addresses.ts';
import { publicCa, publicCaBeside } from '../resources/public-ca.ts';
import type { Certificates } from './certificates.ts';
import { dropLeftovers, reportClient } from './clients.ts';
import { ensureIfAllowed, lookAgainIn, pollRouters, type Pass } from './pass.ts';
import type { Routers } from './routers.ts';

const retryMs = 5000;

/** For the clients that have `oidc`. Routers do the rest, so their jobs get in while the controller is down. */
export async function serveTokenClients(
  pass: Pass,
  pool: Pool,
  { clients, certificates, routers }: { clients: Client[]; certificates: Certificates; routers: Routers },
): Promise<void> {
  if (!certificates.tokenCa) return;
  const trust = bundleOf(certificates.forClients.trust);
  await ensureIfAllowed(pass, kinds.configMap, publicCa(pool, trust));

  for (const client of clients.filter(({ spec }) => spec.oidc)) {
    try {
      await dropLeftovers(pass, kinds.secret, client);
      if (client.metadata.namespace !== pool.metadata.namespace)
        await pass.writer.ensure(kinds.configMap, publicCaBeside(pool, client, trust));
      const problem = whyEarly(client, routers);
      if (problem) pollRouters(pass);
      await reportClient(pass, client, problem, { endpoint: endpointOf(pool), tokenUrl: tokenUrlOf(pool) });
    } catch (error) {
      lookAgainIn(pass, retryMs);
      await reportClient(pass, client, problemOf(error));
    }
  }
}

/** A job may log in at one router and build through another, so each has to know the client and hold the CA. */
function whyEarly(client: Client, { all }: Routers): Problem | undefined {
  const uri = clientUri(identityOf(client));
  const late = all.find(
    ({ pod, report }) => report && isReady(pod) && !isLeaving(pod) && !report.tokenClients?.includes(uri),
  );
  return late && progressing(`waiting for router ${nameOf(late.pod)} to take its tokens`);
}
