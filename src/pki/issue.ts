import { createPrivateKey, KeyObject, webcrypto } from 'node:crypto';
import { commonName, usageOids, type Usage } from './names.ts';
import { validityFrom } from './validity.ts';
import * as x509 from './x509.ts';

/** A certificate and its private key, both PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

export interface AuthorityRequest {
  name: string;
  now: Date;
  lifetimeMs: number;
}

export interface CertificateRequest extends AuthorityRequest {
  usages: readonly Usage[];
  /** Wildcards too. */
  dnsNames?: readonly string[];
  ipAddresses?: readonly string[];
  uris?: readonly string[];
}

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** A self-signed CA that may sign leaves, but no further CA. */
export async function createAuthority({ name, now, lifetimeMs }: AuthorityRequest): Promise<KeyPair> {
  const keys = await generateKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: distinguishedName(name),
    keys,
    signingAlgorithm: algorithm,
    ...validityFrom(now, lifetimeMs),
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return { certificate: pemOf(certificate), key: pemOfKey(keys.privateKey) };
}

/** A leaf with a new key. Throws if the authority is damaged: `inspectAuthority` tells beforehand. */
export async function issueCertificate(authority: KeyPair, request: CertificateRequest): Promise<KeyPair> {
  const keys = await generateKeys();
  return { certificate: await certify(authority, keys.publicKey, request), key: pemOfKey(keys.privateKey) };
}

/** A leaf for somebody else's key. */
export async function certify(
  authority: KeyPair,
  publicKey: x509.PublicKey | webcrypto.CryptoKey,
  request: CertificateRequest,
): Promise<string> {
  const issuer = new x509.X509Certificate(authority.certificate);
  const certificate = await x509.X509CertificateGenerator.create({
    subject: distinguishedName(request.name),
    issuer: issuer.subjectName,
    publicKey,
    signingKey: await importSigningKey(authority.key),
    signingAlgorithm: algorithm,
    ...validityFrom(request.now, request.lifetimeMs),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension(request.usages.map((usage) => usageOids[usage])),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      ...authorityKeyIdentifier(issuer),
      ...alternativeNames(request),
    ],
  });
  return pemOf(certificate);
}

/** A new key, and a request for its certificate, both PEM. */
export async function createSigningRequest(): Promise<{ request: string; key: string }> {
  const keys = await generateKeys();
  const request = await x509.Pkcs10CertificateRequestGenerator.create({ keys, signingAlgorithm: algorithm });
  return { request: pemOf(request), key: pemOfKey(keys.privateKey) };
}

const generateKeys = (): Promise<webcrypto.CryptoKeyPair> =>
  webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);

function importSigningKey(pem: string): Promise<webcrypto.CryptoKey> {
  const der = createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' });
  return webcrypto.subtle.importKey('pkcs8', der, algorithm, false, ['sign']);
}

/** Typed, because the library reads a plain string as DN syntax, in which `#`, quotes and backslashes mean something. */
const distinguishedName = (name: string): x509.Name => new x509.Name([{ CN: [{ utf8String: commonName(name) }] }]);

/** During a rollover two CAs of one name share a bundle, and only this tells a verifier which to try. */
function authorityKeyIdentifier(issuer: x509.X509Certificate): x509.Extension[] {
  const identifier = issuer.getExtension(x509.SubjectKeyIdentifierExtension);
  return identifier ? [new x509.AuthorityKeyIdentifierExtension(identifier.keyId)] : [];
}

function alternativeNames({ dnsNames = [], ipAddresses = [], uris = [] }: CertificateRequest): x509.Extension[] {
  const names = [
    ...dnsNames.map((value) => ({ type: x509.DNS, value }) as const),
    ...ipAddresses.map((value) => ({ type: x509.IP, value }) as const),
    ...uris.map((value) => ({ type: x509.URL, value }) as const),
  ];
  return names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : [];
}

const pemOf = (signed: x509.X509Certificate | x509.Pkcs10CertificateRequest): string => `${signed.toString('pem')}\n`;

const pemOfKey = (key: webcrypto.CryptoKey): string =>
  KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' }).toString();
