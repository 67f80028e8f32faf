import type { V1Secret } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { defineKind, type KubeObject } from '../../kube/kinds.ts';
import { withWildcards } from './addresses.ts';
import { childMetadata } from './metadata.ts';

export interface IssuedCertificate extends KubeObject {
  spec: object;
  status?: { conditions?: { type: string; status: string; message?: string; lastTransitionTime?: string }[] };
}

export const certificateKind = defineKind<IssuedCertificate>('cert-manager.io/v1', 'Certificate');

/** Made empty for cert-manager to fill: so it is nobody else's, the controller watches it, and it goes with the pool. */
export const issuedSecret = (pool: Pool): V1Secret => ({
  metadata: childMetadata(pool, 'router', names.issuedTls(pool.metadata.name)),
});

export function issuedCertificate(pool: Pool, hostnames: string[]): IssuedCertificate {
  const { issuerRef, duration } = pool.spec.tls;
  return {
    metadata: childMetadata(pool, 'router', names.router(pool.metadata.name)),
    spec: {
      secretName: names.issuedTls(pool.metadata.name),
      issuerRef,
      duration,
      dnsNames: withWildcards(hostnames),
      usages: ['digital signature', 'server auth'],
      privateKey: { algorithm: 'ECDSA', size: 256, rotationPolicy: 'Always' },
    },
  };
}
