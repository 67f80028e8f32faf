import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { kinds } from '../../kube/kinds.ts';
import { bundleOf, termsFor, tokenCaForRouters, type Terms } from '../decisions/authority.ts';
import { profiles } from '../decisions/renewal.ts';
import { hostnamesOf } from '../resources/addresses.ts';
import { childMetadata } from '../resources/metadata.ts';
import { tlsSecret, type Identity } from '../resources/secrets.ts';
import { ensureAuthority, type StoredAuthority } from './authorities.ts';
import { reconcileIssuer } from './issuer.ts';
import { ensureLeaf } from './leaf.ts';
import { childrenOf, type Pass } from './pass.ts';

export interface Certificates {
  clientCa: StoredAuthority;
  innerCa: StoredAuthority;
  /** Only in a pool that has had a client with tokens. */
  tokenCa?: StoredAuthority;
  /** The routers', towards clients. */
  outer: Identity;
  /** The routers', towards builders and each other. The controller calls them with it too. */
  peer: Identity;
  forClients: Terms;
}

export async function reconcileCertificates(
  pass: Pass,
  pool: Pool,
  { takesTokens }: { takesTokens: boolean },
): Promise<Certificates> {
  const { name } = pool.metadata;
  const clientCa = await ensureAuthority(pass, pool, 'client');
  const innerCa = await ensureAuthority(pass, pool, 'inner');
  // It outlives the last such client, whose jobs are then told that they are revoked.
  const hasTokenCa =
    takesTokens || childrenOf(pass, kinds.secret, 'ca').some(({ metadata }) => metadata?.name === names.tokenCa(name));
  const tokenCa = hasTokenCa ? await ensureAuthority(pass, pool, 'token') : undefined;
  const peer = await ensureLeaf(pass, {
    owner: pool,
    metadata: childMetadata(pool, 'router', names.peerTls(name)),
    profile: profiles.peer(pool),
    terms: termsFor(innerCa, 'router'),
  });
  return { clientCa, innerCa, tokenCa, peer, ...(await reconcileOuter(pass, pool, { clientCa, tokenCa })) };
}

async function reconcileOuter(
  pass: Pass,
  pool: Pool,
  { clientCa, tokenCa }: Pick<Certificates, 'clientCa' | 'tokenCa'>,
): Promise<Pick<Certificates, 'outer' | 'forClients'>> {
  const hostnames = hostnamesOf(pool, pass.clusterDomain);
  const metadata = childMetadata(pool, 'router', names.routerTls(pool.metadata.name));
  const [terms, forClients] = [termsFor(clientCa, 'router'), termsFor(clientCa, 'other')];
  // In a Secret that routers have mounted already, so that a first client with tokens restarts none of them.
  const more = tokenCa && tokenCaForRouters(tokenCa);
  const issued = await reconcileIssuer(pass, pool, hostnames);
  if (!issued) {
    const profile = profiles.router(pool, hostnames);
    return { outer: await ensureLeaf(pass, { owner: pool, metadata, profile, terms, more }), forClients };
  }
  // Clients trust the issuer; routers never do, or any certificate from it would open the pool.
  const outer = { ...issued.pair, trust: bundleOf(terms.trust) };
  await pass.writer.ensure(kinds.secret, tlsSecret(metadata, outer, more));
  return { outer, forClients: { ...forClients, trust: [...forClients.trust, ...issued.anchors] } };
}
