import { isIP } from 'node:net';
import tls from 'node:tls';
import { certificatePath } from '../../api/router-contract.ts';
import { tokenLimits } from '../../api/router-limits.ts';
import { inspectKeyPair } from '../../pki/inspect.ts';
import { createSigningRequest } from '../../pki/issue.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { requestText, type Answer } from '../../util/https.ts';
import { backoffMs, pause } from '../../util/timing.ts';
import { addressOf, type Target, type TlsTexts } from '../access.ts';
import { secureContextOf, serverChecks } from '../doctor/connection.ts';

export interface Trade {
  /** With the token port. */
  target: Target;
  ca: string;
  token: string;
  client?: string;
  /** How long to go on trying while the pool is away or busy. */
  patienceMs: number;
}

const bounds = { timeoutMs: tokenLimits.requestMs + 5000, bytes: 65_536 };
const backoff = { firstMs: 500, maxMs: 5000 };
const passingFaults = ['ECONNREFUSED', 'ECONNRESET', 'EPIPE', 'ETIMEDOUT', 'EHOSTUNREACH', 'EAI_AGAIN'];

const mayPass = (outcome: Answer | NodeJS.ErrnoException): boolean =>
  outcome instanceof Error ? passingFaults.includes(outcome.code ?? '') : [429, 503].includes(outcome.status);

/** Trades a token for a certificate. The key is made here, and stays here. */
export async function trade(request: Trade, progress: (text: string) => void): Promise<TlsTexts> {
  const [{ request: body, key }, deadline] = [await createSigningRequest(), Date.now() + request.patienceMs];
  for (let tries = 1; ; tries++) {
    const outcome = await post(request, body).catch((error: NodeJS.ErrnoException) => error);
    if (mayPass(outcome) && Date.now() < deadline) {
      progress(`trying again: ${outcome instanceof Error ? (outcome.code ?? outcome.message) : outcome.text.trim()}`);
      await pause(backoffMs(tries, backoff));
      continue;
    }
    if (outcome instanceof Error) throw await explain(outcome, request);
    if (outcome.status !== 200)
      throw new Error(`the pool answered ${outcome.status}: ${outcome.text.trim().slice(0, 4096)}`);
    const inspection = inspectKeyPair({ certificate: outcome.text, key });
    if ('problem' in inspection) throw new Error(`the answer is of no use: ${inspection.problem}. Check --token-port.`);
    return { 'ca.crt': request.ca, 'tls.crt': inspection.certificate.pem, 'tls.key': key };
  }
}

function post({ target, ca, token, client }: Trade, body: string): Promise<Answer> {
  const { serverName } = target;
  const url = new URL(certificatePath, addressOf(target).replace('tcp:', 'https:'));
  if (client !== undefined) url.searchParams.set('client', client);
  const trust: tls.ConnectionOptions = {
    secureContext: secureContextOf({ 'ca.crt': ca }),
    servername: isIP(serverName) ? '' : serverName,
    checkServerIdentity: (_, certificate) => tls.checkServerIdentity(serverName, certificate),
  };
  return requestText(url, { ...trust, method: 'POST', headers: { authorization: `Bearer ${token}` }, body }, bounds);
}

/** The doctor's checks name a fault better than a socket's error does. */
async function explain(cause: Error, { target, ca }: Trade): Promise<Error> {
  const hint = 'The token port (1235 by default) is open only in a pool that has a client with oidc.';
  try {
    for (const check of serverChecks(target, { 'ca.crt': ca })) await check.run(() => undefined);
  } catch (error) {
    const isAboutPort = /is closed|cannot be reached/.test(messageOf(error));
    return new Error(isAboutPort ? `${messageOf(error)} ${hint}` : messageOf(error), { cause });
  }
  return new Error(`${addressOf(target)} gave no answer (${cause.message}). ${hint}`, { cause });
}
