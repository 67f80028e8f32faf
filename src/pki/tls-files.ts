import { createPrivateKey, X509Certificate } from 'node:crypto';
import tls from 'node:tls';
import { tlsDigest } from '../api/router-contract.ts';
import { readTextFile } from '../api/yaml-file.ts';
import { messageOf } from '../telemetry/logger.ts';

export interface TlsPaths {
  ca: string;
  cert: string;
  key: string;
}

export interface TlsMaterial {
  options: { ca: string; cert: string; key: string; minVersion: 'TLSv1.2'; ciphers: string };
  context: tls.SecureContext;
  digest: string;
  expiresAt: number;
}

/** Node's own list, but with the suite first that BuildKit's clients prefer. It is the fastest. */
const ciphers = `TLS_AES_128_GCM_SHA256:${tls.DEFAULT_CIPHERS.replace('TLS_AES_128_GCM_SHA256:', '')}`;

/** Fails, naming the file, unless all three are sound and belong together: they may be half-way through a change. */
export async function readTls(paths: TlsPaths, previous?: TlsMaterial): Promise<TlsMaterial> {
  const [ca, cert, key] = await Promise.all([
    readTextFile(paths.ca),
    readTextFile(paths.cert),
    readTextFile(paths.key),
  ]);
  const old = previous?.options;
  if (previous && old?.ca === ca && old.cert === cert && old.key === key) return previous;

  parse(paths.ca, 'a PEM certificate', () => new X509Certificate(ca));
  const certificate = parse(paths.cert, 'a PEM certificate', () => new X509Certificate(cert));
  const privateKey = parse(paths.key, 'a PEM private key without a passphrase', () => createPrivateKey(key));
  if (!certificate.checkPrivateKey(privateKey)) {
    throw new Error(`${paths.key} is not the key of ${paths.cert}. Use the pair that was issued together.`);
  }
  const options = { ca, cert, key, minVersion: 'TLSv1.2', ciphers } as const;
  const context = tls.createSecureContext(options);
  return { options, context, digest: tlsDigest(ca, cert), expiresAt: Date.parse(certificate.validTo) };
}

const widened = new WeakMap<TlsMaterial, { more: string; material: TlsMaterial }>();

/** The same certificate, with more CAs for its peers. While neither changes, it is the same object. */
export function alsoTrusting(base: TlsMaterial, more: string | undefined): TlsMaterial {
  if (!more) return base;
  const known = widened.get(base);
  if (known?.more === more) return known.material;
  const options = { ...base.options, ca: `${base.options.ca}\n${more}` };
  const material = { ...base, options, context: tls.createSecureContext(options) };
  widened.set(base, { more, material });
  return material;
}

/** Has a server show each new connection the certificate of that moment. */
export function keepCurrent(server: tls.Server, current: () => TlsMaterial): void {
  let served: TlsMaterial | undefined;
  server.prependListener('connection', () => {
    if (served !== current()) server.setSecureContext((served = current()).options);
  });
}

function parse<T>(path: string, expected: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new Error(`${path} must hold ${expected} (${messageOf(error)})`, { cause: error });
  }
}
