/** Who may do what, by a pool's settings or by a standalone router's file. */
import { durationMs } from '../../api/duration.ts';
import { jobLifetime, tokenRuleOf, type TokenRule } from '../../api/oidc.ts';
import type { Identity, Rights, RouterConfig, TokenClient } from '../../api/router-config.ts';
import { clientUri, type RouterSettings } from '../../api/router-contract.ts';
import type { RouterFile } from '../../api/router-file.ts';

type Clients = Pick<RouterConfig, 'rightsOf' | 'tokenClients' | 'howToBeAdmin'>;

interface Listed extends Rights, Pick<TokenClient, 'name' | 'fullName' | 'uris'> {
  oidc?: TokenRule;
  duration?: string;
}

/** A client has either a stored certificate or jobs. When it changes from one to the other, the old ones are revoked. */
const heldBy = ({ job }: Identity, client: Listed | undefined): Rights | undefined =>
  Boolean(job) === Boolean(client?.oidc) ? client : undefined;

const withTokens = (clients: Listed[]): TokenClient[] =>
  clients.flatMap(({ name, fullName, uris, trust, repos, oidc, duration = jobLifetime }) =>
    oidc ? { name, fullName, uris, trust, repos, oidc, lifetimeMs: durationMs(duration) } : [],
  );

export function clientsOfPool({ clients, untrustedClients = [], restrictedClients = [] }: RouterSettings): Clients {
  const listed = [
    ...clients.map((client) => ({ ...client, trust: 'Trusted' as const, fullName: client.name })),
    ...untrustedClients.map((client) => ({ ...client, trust: 'Untrusted' as const, fullName: client.name })),
    ...restrictedClients.map((client) => ({ ...client, fullName: `${client.namespace}/${client.name}` })),
  ].map((client): Listed => ({ ...client, id: client.uid, uris: [clientUri(client.uid)] }));
  const byUri = new Map(listed.map((client) => [clientUri(client.id), client]));
  return {
    rightsOf: (identity) => heldBy(identity, identity.uris.map((uri) => byUri.get(uri)).find(Boolean)),
    tokenClients: withTokens(listed),
    howToBeAdmin: 'use the Secret of a BuildkitClient with `role: admin`',
  };
}

export function clientsOfFile({ clients, admins }: RouterFile, issuerCas: Record<string, string>): Clients {
  const named = (name: string): Listed => ({
    ...{ id: name, name, fullName: name, uris: [] },
    role: admins.includes(name) ? 'admin' : 'build',
    trust: 'Trusted',
  });
  const listed = clients.map(({ oidc, ...client }): Listed => ({
    ...named(client.name),
    ...client,
    oidc: oidc && tokenRuleOf(oidc, oidc.ca && issuerCas[oidc.ca]),
  }));
  const byName = new Map(listed.map((client) => [client.name, client]));
  return {
    rightsOf: (identity) => heldBy(identity, byName.get(identity.name) ?? named(identity.name)),
    tokenClients: withTokens(listed),
    howToBeAdmin: "add that name to `admins` in the router's file",
  };
}
