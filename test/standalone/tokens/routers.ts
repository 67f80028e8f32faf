import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { newAuthority } from '../../support/certificates.ts';
import { tempDir } from '../../support/cleanup.ts';
import { freePort } from '../../support/network.ts';
import { startRouter } from '../../support/router.ts';

/** The files of a router's `tokens.ca`. The first signs. */
export function tokenCaFiles(...authorities) {
  const dir = tempDir({ crt: authorities.map(({ certificate }) => certificate).join(''), key: authorities[0].key });
  return { cert: join(dir, 'crt'), key: join(dir, 'key') };
}

/** The exchange needs no builder. */
const withoutBuilders = (options) =>
  startRouter({ builders: [{ name: 'b0', address: 'unix:///run/none.sock' }], ...options });

/** A router with these clients, and a token port. */
export async function startTokenRouter(clients, { newRouter = withoutBuilders, config = {}, ...options } = {}) {
  const [tokenCa, tokenPort] = [await newAuthority('jobs'), await freePort()];
  const tokens = { listen: `127.0.0.1:${tokenPort}`, ca: tokenCaFiles(tokenCa) };
  const router = await newRouter({ ...options, config: { clients, tokens, ...config } });
  let reloads = 0;
  return {
    ...router,
    tokenCa,
    tokenPort,
    tokenUrl: `https://127.0.0.1:${tokenPort}/v1/certificate`,
    /** Resolves when builds are judged by the change. The token port follows within a moment. */
    async change(change) {
      router.configure(change);
      await router.logged({ message: 'configuration reloaded' }, ++reloads);
    },
  };
}

/** An example's clients as a router's file has them. Their issuers are out of reach, so they are given its keys. */
export const exampleClients = (system: string, jwks: object) =>
  parseAllDocuments(readFileSync(`examples/tokens/${system}/clients.yaml`, 'utf8')).map((document) => {
    const { metadata, spec } = document.toJS();
    const name = system === 'pod' ? metadata.namespace : metadata.name;
    return { name, ...spec, poolRef: undefined, oidc: { ...spec.oidc, jwks } };
  });
