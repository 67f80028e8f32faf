import type { V1ObjectMeta } from '@kubernetes/client-node';
import { kinds, type KubeObject } from '../../kube/kinds.ts';
import { readBundle } from '../../pki/inspect.ts';
import { issueCertificate } from '../../pki/issue.ts';
import { bundleOf, type Terms } from '../decisions/authority.ts';
import { whyIssue, type Profile } from '../decisions/renewal.ts';
import { identityIn, tlsSecret, type Identity } from '../resources/secrets.ts';
import { announce, lookAgainIn, type Pass } from './pass.ts';

export interface Leaf extends Identity {
  notAfter: Date;
}

export interface LeafRequest {
  owner: KubeObject;
  metadata: V1ObjectMeta;
  profile: Profile;
  terms: Terms;
  /** Other files of the Secret. */
  more?: Record<string, string>;
}

/** Keeps a certificate's Secret whole and fresh, and gives what it now holds. */
export async function ensureLeaf(pass: Pass, { owner, metadata, profile, terms, more }: LeafRequest): Promise<Leaf> {
  const { writer, now } = pass;
  const secret = await writer.read(kinds.secret, { metadata });
  const held = identityIn(secret);
  const why = whyIssue(held, profile, terms.issuers, now);
  const signer = { certificate: terms.signer.certificate.pem, key: terms.signer.key };
  const { certificate, key } = why ? await issueCertificate(signer, { ...profile, now }) : held;
  const identity = { certificate, key, trust: bundleOf(terms.trust) };
  await writer.replace(kinds.secret, tlsSecret(metadata, identity, more), secret);
  if (why && secret) {
    const message = `issued a new certificate into Secret ${metadata.name}: ${why}`;
    await announce(pass, owner, { type: 'Normal', reason: 'CertificateIssued', message });
  }
  // Often enough to notice early in its last third that it is due.
  lookAgainIn(pass, profile.lifetimeMs / 30);
  return { ...identity, notAfter: readBundle(certificate)[0]?.notAfter ?? now };
}
