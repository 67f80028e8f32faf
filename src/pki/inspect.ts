/** Everything here reads what anyone may have edited, so nothing here throws. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { isIPv6, SocketAddress } from 'node:net';
import type { CertificateRequest, KeyPair } from './issue.ts';
import { commonName, usageOids, type Usage } from './names.ts';
import { remembering } from './remember.ts';
import type { Validity } from './validity.ts';
import * as x509 from './x509.ts';

export interface Certificate extends Validity {
  /** This certificate alone, ending in a newline: join them to make a bundle. */
  pem: string;
  /** SHA-256, in hex. */
  fingerprint: string;
  name: string;
  isAuthority: boolean;
  /** Of an elliptic key. */
  curve?: string;
  usages: Usage[];
  dnsNames: string[];
  ipAddresses: string[];
  uris: string[];
}

/** A problem is a clause, such as "the key is not the certificate's". It never quotes the input. */
export type Inspection = { certificate: Certificate } | { problem: string };

const pemBlock = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

/** The sound certificates in a bundle, in order. Damaged ones, and any text between them, are passed over. */
export const readBundle = (text: string): Certificate[] =>
  (text.match(pemBlock) ?? []).flatMap((block) => readBlock(block) ?? []);

/** Judges the first certificate, which is the one that TLS presents, and its key. Dates are the caller's to judge. */
export function inspectKeyPair(pair: Partial<KeyPair>): Inspection {
  if (!pair.certificate) return { problem: 'the certificate is missing' };
  const certificate = readBlock(pair.certificate.match(pemBlock)?.[0] ?? '');
  if (!certificate) return { problem: 'the certificate is damaged' };
  if (!pair.key) return { problem: 'the key is missing' };
  const problem = whyNotItsKey(certificate.pem, pair.key);
  return problem ? { problem } : { certificate };
}

const whyNotItsKey = remembering((certificate: string, pem: string) => {
  const key = attempt(() => createPrivateKey(pem));
  if (!key) return 'the key is damaged';
  const matches = attempt(() => new X509Certificate(certificate).checkPrivateKey(key));
  return matches ? undefined : "the key is not the certificate's";
});

/** As `inspectKeyPair`, and whether `issueCertificate` can sign with it. */
export function inspectAuthority(pair: Partial<KeyPair>): Inspection {
  const inspection = inspectKeyPair(pair);
  if ('problem' in inspection) return inspection;
  const { certificate } = inspection;
  if (!certificate.isAuthority) return { problem: 'the certificate is not a CA' };
  if (!isSignedBy(certificate, certificate)) return { problem: 'the certificate is not signed by its own key' };
  return certificate.curve === 'prime256v1' ? inspection : { problem: 'the key is not an ECDSA P-256 key' };
}

export const isSignedBy = (certificate: Certificate, authority: Certificate): boolean =>
  verifies(certificate.pem, authority.pem) ?? false;

const verifies = remembering((certificate: string, authority: string) =>
  attempt(() => {
    const [subject, issuer] = [new X509Certificate(certificate), new X509Certificate(authority)];
    return subject.checkIssued(issuer) && subject.verify(issuer.publicKey);
  }),
);

/** Whether a certificate has exactly the requested names and usages, in any order or spelling. */
export function matchesRequest(
  certificate: Certificate,
  request: Omit<CertificateRequest, 'now' | 'lifetimeMs'>,
): boolean {
  return (
    certificate.name === commonName(request.name) &&
    sameSet(certificate.usages, request.usages) &&
    sameSet(certificate.dnsNames, request.dnsNames ?? []) &&
    sameSet(certificate.ipAddresses, (request.ipAddresses ?? []).map(canonicalIp)) &&
    sameSet(certificate.uris, request.uris ?? [])
  );
}

const readBlock = remembering((block: string): Certificate | undefined =>
  attempt(() => {
    // OpenSSL has to accept it too, since that is what serves it.
    const native = new X509Certificate(block.replace(/\r\n?/g, '\n'));
    const parsed = new x509.X509Certificate(native.raw);
    const names = parsed.getExtension(x509.SubjectAlternativeNameExtension)?.names.items ?? [];
    const namesOf = (type: string): string[] => names.filter((name) => name.type === type).map(({ value }) => value);
    const oids = parsed.getExtension(x509.ExtendedKeyUsageExtension)?.usages ?? [];
    return {
      pem: native.toString(),
      fingerprint: native.fingerprint256.replaceAll(':', '').toLowerCase(),
      name: parsed.subjectName.getField('CN')[0] ?? '',
      notBefore: parsed.notBefore,
      notAfter: parsed.notAfter,
      isAuthority: native.ca,
      curve: attempt(() => native.publicKey.asymmetricKeyDetails?.namedCurve),
      usages: (['server', 'client'] as const).filter((usage) => oids.includes(usageOids[usage])),
      dnsNames: namesOf(x509.DNS),
      ipAddresses: namesOf(x509.IP).map(canonicalIp),
      uris: namesOf(x509.URL),
    };
  }),
);

const canonicalIp = (address: string): string =>
  isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;

const sameSet = (a: readonly string[], b: readonly string[]): boolean =>
  a.every((item) => b.includes(item)) && b.every((item) => a.includes(item));

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
