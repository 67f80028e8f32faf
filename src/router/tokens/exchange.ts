/** The one request of the token port. */
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { jobUri } from '../../api/job-identity.ts';
import { certificatePath } from '../../api/router-contract.ts';
import { tokenLimits } from '../../api/router-limits.ts';
import { certify, issueCertificate, type CertificateRequest, type KeyPair } from '../../pki/issue.ts';
import { keyOfRequest } from '../../pki/signing-request.ts';
import { readUpTo } from '../../util/https.ts';
import type { Admission, Admitted } from './admission.ts';
import { Denial } from './denial.ts';
import type { Log } from './messages.ts';

/** It goes into every handshake, and into the record of every build. */
const maxSubjectLength = 512;

interface Parts {
  admission: Admission;
  signer: () => KeyPair;
  log: Log;
}

/** Gives PEM: a certificate, and then its key unless the request brought one. Throws a `Denial`. */
export async function exchange(request: IncomingMessage, { admission, signer, log }: Parts): Promise<string> {
  const url = URL.parse(request.url ?? '', 'https://pool');
  const usage = `POST to ${certificatePath} with the header \`Authorization: Bearer TOKEN\`.`;
  if (url?.pathname !== certificatePath) throw new Denial('not-found', `there is no such path. ${usage}`);
  if (request.method !== 'POST') throw new Denial('not-post', `only POST is served. ${usage}`);
  const token = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (!token) throw new Denial('bad-token', `the request has no token. ${usage}`);

  const admitted = await admission.admit(token, url.searchParams.get('client') ?? undefined);
  const body = await readUpTo(tokenLimits.bodyBytes, request);
  if (!body) throw new Denial('too-large', `the body is over the limit of ${tokenLimits.bodyBytes / 1024} KiB.`);
  const subject = admitted.subject.slice(0, maxSubjectLength);
  const pem = await sign(signer(), body, profileOf({ ...admitted, subject }));

  const { client, repo } = admitted;
  log.info('certificate issued', { client: client.fullName, subject, repo, address: request.socket.remoteAddress });
  return pem;
}

const profileOf = ({ client: { name, uris, lifetimeMs }, subject, repo }: Admitted): CertificateRequest => ({
  name,
  usages: ['client'],
  uris: [...uris, jobUri({ id: randomUUID(), subject, repo })],
  now: new Date(),
  lifetimeMs,
});

async function sign(signer: KeyPair, body: Buffer, profile: CertificateRequest): Promise<string> {
  if (body.length === 0) {
    const { certificate, key } = await issueCertificate(signer, profile);
    return certificate + key;
  }
  const found = await keyOfRequest(body);
  if ('key' in found) return certify(signer, found.key, profile);
  throw new Denial('bad-request', `the body ${found.problem}. Send a CSR, or no body to get a key too.`);
}
