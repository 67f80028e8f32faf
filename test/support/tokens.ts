import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jobIn } from '../../src/api/job-identity.ts';
import { requestText } from '../../src/util/https.ts';
import { tempDir } from './cleanup.ts';
import type { Endpoint } from './clients.ts';

export interface TokenPort extends Endpoint {
  tokenUrl: string;
}

/** Gives the status and the text. */
export function askForCertificate(
  { tokenUrl, tls, serverName }: TokenPort,
  token?: string,
  { query = '', ...options } = {},
) {
  const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
  const request = { method: 'POST', ca: readFileSync(tls.ca), servername: serverName, headers, ...options };
  return requestText(new URL(tokenUrl + query), request, { timeoutMs: 60_000, bytes: 2 ** 16 });
}

export function holderOf(pem: string) {
  const { subject, subjectAltName } = new X509Certificate(pem);
  return { client: subject.slice('CN='.length), ...jobIn(subjectAltName.replaceAll('URI:', '').split(', ')) };
}

/** The endpoint as a job has it, with one file for certificate and key. */
export async function logIn(port: TokenPort, token: string, options = {}): Promise<Endpoint> {
  const { status, text } = await askForCertificate(port, token, options);
  if (status !== 200) throw new Error(`${status}: ${text}`);
  const pem = join(tempDir({ 'job.pem': text }), 'job.pem');
  return { address: port.address, serverName: port.serverName, tls: { ca: port.tls.ca, cert: pem, key: pem } };
}
