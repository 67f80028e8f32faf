/** Where an issuer's keys come from. */
import { decodeJwt } from 'jose';
import type { KeySet, TokenRule } from '../../api/oidc.ts';
import { tokenLimits } from '../../api/router-limits.ts';
import { findCredentials } from '../../kube/credentials.ts';
import { getFromWeb } from '../../kube/kubeconfig/web.ts';
import { Transport } from '../../kube/transport.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { readUpTo } from '../../util/https.ts';
import { quote } from './denial.ts';

export type ReadKeys = (rule: Pick<TokenRule, 'issuer' | 'ca'>) => Promise<KeySet>;

/** Only the issuer's own host is called, whatever it redirects to or names: nobody has allowed any other. */
export const discoverKeys: ReadKeys = async ({ issuer, ca }) => {
  const discovery = new URL(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  const { issuer: named, jwks_uri: location } = await getJson(discovery, ca);
  if (named !== issuer) throw new Error(`${discovery.href} is about the issuer ${quote(named)}. Correct oidc.issuer`);
  const url = URL.parse(String(location));
  if (url?.origin !== discovery.origin)
    throw new Error(`${discovery.href} has its keys on another host, which is not called. Give them as oidc.jwks`);
  return (await getJson(url, ca)) as unknown as KeySet;
};

async function getJson(url: URL, ca: string | undefined): Promise<Record<string, unknown>> {
  const fault = (what: string): Error => new Error(`${url.href}: ${what}`);
  const { status, text } = await getFromWeb(url, { ca }, tokenLimits.issuer).catch((error: unknown) => {
    throw fault(messageOf(error) || String((error as NodeJS.ErrnoException).code));
  });
  if (status !== 200) throw fault(`it answered ${status}`);
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch {
    throw fault('its answer is not JSON');
  }
}

/** The API server shows its keys only to those who have signed in, and the router's token must go nowhere else. */
export async function withClusterKeys(otherwise: ReadKeys): Promise<ReadKeys> {
  const credentials = await findCredentials(process.env);
  const { authorization } = (await credentials.authorize()).headers as { authorization?: string };
  const ownIssuer = authorization && decodeJwt(authorization.slice('Bearer '.length)).iss;
  const transport = new Transport(credentials);

  return async (rule) => {
    if (rule.issuer !== ownIssuer) return otherwise(rule);
    const { timeoutMs, bytes } = tokenLimits.issuer;
    const signal = AbortSignal.timeout(timeoutMs);
    const response = await transport.open({
      method: 'GET',
      path: '/openid/v1/jwks',
      accept: 'application/jwk-set+json',
      signal,
    });
    const content = await readUpTo(bytes, response).finally(() => response.destroy());
    return JSON.parse(String(content ?? null)) as KeySet;
  };
}
