import type { V1ObjectMeta, V1Secret } from '@kubernetes/client-node';
import { names, requests } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { tokenCaFiles } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { inspectAuthority } from '../../pki/inspect.ts';
import { createAuthority } from '../../pki/issue.ts';
import {
  authoritySecret,
  readAuthority,
  succeed,
  whyReplace,
  type Authority,
  type Signer,
} from '../decisions/authority.ts';
import { childMetadata, noteOn } from '../resources/metadata.ts';
import { secretText } from '../resources/secrets.ts';
import { announce, type Pass } from './pass.ts';

const lifetimeMs = 3650 * 24 * 3_600_000;

/** Each CA's own Secret, and where the routers have its certificates. */
const secretNames = {
  client: { own: names.clientCa, routers: names.routerTls, file: 'ca.crt' },
  inner: { own: names.innerCa, routers: names.peerTls, file: 'ca.crt' },
  token: { own: names.tokenCa, routers: names.routerTls, file: tokenCaFiles.certificates },
};

export type CaName = keyof typeof secretNames;

export interface StoredAuthority extends Authority {
  ca: CaName;
  secret: V1Secret;
}

export const caMetadata = (pool: Pool, ca: CaName): V1ObjectMeta =>
  childMetadata(pool, 'ca', secretNames[ca].own(pool.metadata.name));

/** Makes or repairs a CA, and begins its rollover when one is due. */
export async function ensureAuthority(pass: Pass, pool: Pool, ca: CaName): Promise<StoredAuthority> {
  const { writer, now } = pass;
  const metadata = caMetadata(pool, ca);
  const held = await writer.read(kinds.secret, { metadata });
  const routers = await writer.read(kinds.secret, {
    metadata: childMetadata(pool, 'router', secretNames[ca].routers(pool.metadata.name)),
  });
  const found = readAuthority(held, secretText(routers, secretNames[ca].file), now);
  const request = noteOn(pool, requests.rotateCa);
  const why = whyReplace(found, request, now);
  const authority = 'signer' in found && !why ? found : succeed(found, await newSigner(pool, ca, now), request, now);

  const secret = await writer.replace(kinds.secret, authoritySecret(metadata, authority), held);
  if (why && authority.rollover) {
    const type = 'signer' in found ? 'Normal' : 'Warning';
    await announce(pass, pool, { type, reason: 'RolloverStarted', message: `replacing the ${ca} CA: ${why}` });
  }
  return { ...authority, ca, secret };
}

async function newSigner({ metadata }: Pool, ca: CaName, now: Date): Promise<Signer> {
  const pair = await createAuthority({ name: `${metadata.namespace}/${metadata.name} ${ca} CA`, now, lifetimeMs });
  const inspection = inspectAuthority(pair);
  if ('problem' in inspection) throw new Error(`the new ${ca} CA is unusable: ${inspection.problem}`);
  return { certificate: inspection.certificate, key: pair.key };
}
