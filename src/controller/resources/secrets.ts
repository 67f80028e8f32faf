import type { V1ObjectMeta, V1Secret } from '@kubernetes/client-node';
import type { Client } from '../../api/client.ts';
import type { Pool } from '../../api/pool.ts';
import type { KeyPair } from '../../pki/issue.ts';
import { clientChildMetadata, notes } from './metadata.ts';

/** What one end of a connection needs: its own certificate and key, and the CAs that it trusts. */
export interface Identity extends KeyPair {
  trust: string;
}

export const secretText = (secret: V1Secret | undefined, key: string): string =>
  Buffer.from(secret?.data?.[key] ?? '', 'base64').toString();

/** Whatever is missing comes back empty. */
export const identityIn = (secret: V1Secret | undefined): Identity => ({
  trust: secretText(secret, 'ca.crt'),
  certificate: secretText(secret, 'tls.crt'),
  key: secretText(secret, 'tls.key'),
});

export function tlsSecret(metadata: V1ObjectMeta, identity: Identity, more: Record<string, string> = {}): V1Secret {
  const files = { 'ca.crt': identity.trust, 'tls.crt': identity.certificate, 'tls.key': identity.key, ...more };
  return {
    metadata,
    type: 'kubernetes.io/tls',
    data: Object.fromEntries(Object.entries(files).map(([name, text]) => [name, Buffer.from(text).toString('base64')])),
  };
}

/** `uid` is the Secret's own, once it has one. */
export function clientSecretMetadata(pool: Pool, client: Client, uid?: string): V1ObjectMeta {
  return {
    ...clientChildMetadata(pool, client, client.spec.secretName ?? client.metadata.name),
    annotations: uid ? { [notes.uid]: uid } : undefined,
  };
}
