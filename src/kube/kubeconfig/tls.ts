/** Whom to trust as a cluster's API server, and which certificate to show it. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import type { RequestOptions } from 'node:https';
import { isIP } from 'node:net';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';
import type { ClusterEntry } from './file.ts';

export type Trust = RequestOptions & { ca: string[] };

export interface ClientCertificate {
  cert: string;
  key: string;
}

/** Where Linux distributions and macOS keep their roots. */
const systemBundles = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** Only the certificates: OpenSSL gives up at some of the text that Go passes over. */
const certificatesIn = (text: string): string[] =>
  text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];

/** `what` names the field that holds the path. */
export const readNamedFile = (path: string, what: string): Promise<string> =>
  readFile(path, 'utf8').catch((cause: Error) => {
    throw new Error(`cannot read ${what} (${cause.message}). Restore the file, or correct its path.`, { cause });
  });

/** The content of a field that may be given as a path or as data. Empty if it is neither. */
export async function pathOrData(path: string, data: string, field: string, owner: string): Promise<string> {
  if (path && data) throw new Error(`${owner} has both ${field} and ${field}-data. Remove one from the kubeconfig.`);
  return path ? readNamedFile(path, `the ${field} of ${owner}`) : data;
}

export const authorityOf = (cluster: ClusterEntry): Promise<string> =>
  pathOrData(
    cluster['certificate-authority'],
    cluster['certificate-authority-data'],
    'certificate-authority',
    `cluster ${cluster.name}`,
  );

export async function trustOf(cluster: ClusterEntry, authority: string, env: NodeJS.ProcessEnv): Promise<Trust> {
  const { name, 'insecure-skip-tls-verify': isInsecure, 'tls-server-name': expected } = cluster;
  if (authority && isInsecure)
    throw new Error(`cluster ${name} has both a CA and insecure-skip-tls-verify. Remove one from the kubeconfig.`);
  const trust = { ...(await anchors(authority, `cluster ${name}`, env)), rejectUnauthorized: !isInsecure };
  if (!isIP(expected)) return { ...trust, ...(expected && { servername: expected }) };
  // An address may be checked, but not sent as a server's name.
  return { ...trust, servername: '', checkServerIdentity: (_host, peer) => tls.checkServerIdentity(expected, peer) };
}

/** The given CA, or else the system's. As in Go, each certificate is an anchor, whether or not it is a root. */
export async function anchors(authority: string, owner: string, env: NodeJS.ProcessEnv): Promise<Trust> {
  const ca = authority ? certificatesIn(authority) : await systemRoots(env);
  if (ca.length === 0) throw new Error(`the CA of ${owner} holds no PEM certificate. Fetch the kubeconfig again.`);
  const trust = { ca, allowPartialTrustChain: true };
  return trust;
}

/** Node by itself knows only its own list, which lacks the CAs that a company installs. */
export async function systemRoots(env: NodeJS.ProcessEnv): Promise<string[]> {
  const inDirs = (env.SSL_CERT_DIR ?? '')
    .split(delimiter)
    .map(async (dir) => (await readdir(dir).catch(() => [])).map((name) => join(dir, name)));
  const paths = [
    ...(env.SSL_CERT_FILE ? [env.SSL_CERT_FILE] : systemBundles),
    ...(await Promise.all(inDirs)).flat(),
    env.NODE_EXTRA_CA_CERTS ?? '',
  ];
  const texts = await Promise.all(paths.map((path) => readFile(path, 'utf8').catch(() => '')));
  // From Node 22.15, which also reads the stores of macOS and Windows.
  const stored = (tls as { getCACertificates?: (type: 'system') => string[] }).getCACertificates?.('system') ?? [];
  return [...new Set([...texts, ...stored, ...tls.rootCertificates].flatMap(certificatesIn))];
}

/** Checked here, since OpenSSL's own complaint would name neither the user nor the remedy. */
export function clientCertificate(chain: string, key: string, owner: string): ClientCertificate {
  const cert = certificatesIn(chain).join('\n');
  try {
    if (new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) return { cert, key };
  } catch {
    // Reported below, as for a key that does not match.
  }
  throw new Error(`the client certificate and key of ${owner} are no matching, unencrypted PEM pair. Get new ones.`);
}
