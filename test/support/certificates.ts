import { join } from 'node:path';
import { createAuthority, issueCertificate, type CertificateRequest } from '../../src/pki/issue.ts';
import { tempDir } from './cleanup.ts';

/** Paths, in the shape of a router's `tls`. */
export interface TlsFiles {
  ca: string;
  cert: string;
  key: string;
}

export type Authority = Awaited<ReturnType<typeof newAuthority>>;

const forADay = () => ({ now: new Date(), lifetimeMs: 86_400_000 });

/** From the three keys of a certificate Secret, decoded. */
export function tlsFiles(secret: Record<string, string>): TlsFiles {
  const dir = tempDir(secret);
  return { ca: join(dir, 'ca.crt'), cert: join(dir, 'tls.crt'), key: join(dir, 'tls.key') };
}

export async function newAuthority(name = 'test CA') {
  const authority = await createAuthority({ name, ...forADay() });

  async function issue(request: Partial<CertificateRequest>) {
    const { certificate, key } = await issueCertificate(authority, { ...forADay(), ...request });
    return tlsFiles({ 'ca.crt': authority.certificate, 'tls.crt': certificate, 'tls.key': key });
  }

  return {
    ...authority,
    client: (name: string, request: Partial<CertificateRequest> = {}) =>
      issue({ name, usages: ['client'], ...request }),
    /** Good for every name that loopback has in the sandbox. */
    server: (name: string, request: Partial<CertificateRequest> = {}) =>
      issue({
        name,
        usages: ['server'],
        dnsNames: ['localhost', 'buildkit.test', '*.buildkit.test', 'registry.test'],
        ipAddresses: ['127.0.0.1'],
        ...request,
      }),
  };
}
