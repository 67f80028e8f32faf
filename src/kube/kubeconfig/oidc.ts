/** The oidc auth-provider: an ID token that lives in the kubeconfig, and is renewed there. */
import { once } from 'node:events';
import { access, constants, readFile, rm, writeFile } from 'node:fs/promises';
import http, { type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import { json } from 'node:stream/consumers';
import { isMap, isSeq, type Document, type YAMLMap } from 'yaml';
import { decodeText } from '../../api/yaml-file.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { documentOf, type UserEntry } from './file.ts';
import { proxyAgent } from './proxy-agent.ts';
import { proxyFromEnvironment } from './proxy-rules.ts';
import { basicAuth } from './server.ts';
import { anchors, readNamedFile } from './tls.ts';
import type { Proof } from './user.ts';

type Settings = Record<string, string | undefined>;
type Answer = { code: number; body: Record<string, unknown> };

/** So that a token does not expire on its way. */
const marginMs = 10_000;
const issuerLimitMs = 20_000;

export async function oidcToken(user: UserEntry, env: NodeJS.ProcessEnv): Promise<Proof> {
  try {
    const settings: Settings = user['auth-provider']?.config ?? {};
    const missing = ['idp-issuer-url', 'client-id'].find((name) => !settings[name]);
    if (missing) throw new Error(`it has no ${missing}`);
    return unexpired(settings['id-token']) ?? (await renewInFile(user, env));
  } catch (cause) {
    const remedy = 'Sign in again, or change to an exec plugin such as kubelogin.';
    throw new Error(`the oidc auth-provider of user ${user.name} has no valid token: ${messageOf(cause)}. ${remedy}`, {
      cause,
    });
  }
}

function proofOf(token: string): Proof & { expires: number } {
  try {
    const { exp = 0 } = JSON.parse(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString()) as { exp?: number };
    return { authorization: `Bearer ${token}`, expires: exp * 1000 - marginMs };
  } catch {
    throw new Error('its id-token is no JWT');
  }
}

function unexpired(token: string | undefined): Proof | undefined {
  const proof = token ? proofOf(token) : undefined;
  return proof && proof.expires > Date.now() ? proof : undefined;
}

/** An issuer may honour a refresh token only once. Unless its successor is saved, kubectl is signed out. */
async function renewInFile(
  { name, file, 'auth-provider': provider }: UserEntry,
  env: NodeJS.ProcessEnv,
): Promise<Proof> {
  if (!provider?.config['refresh-token']) throw new Error('its id-token has expired, and it has no refresh-token');
  await access(file, constants.W_OK);
  // The lock that kubectl takes. It is held only for the write, so that Ctrl-C leaves none behind.
  const lock = `${file}.lock`;
  const locked = async (task?: () => Promise<void>): Promise<void> => {
    await writeFile(lock, '', { flag: 'wx' });
    try {
      await task?.();
    } finally {
      await rm(lock);
    }
  };
  await locked();

  // Another program may have renewed it since the file was read.
  const settings = (await settingsIn(file, name)).settings.toJSON() as Settings;
  const current = unexpired(settings['id-token']);
  if (current) return current;
  const renewed = await refresh(settings, env);
  await locked(async () => {
    const latest = await settingsIn(file, name);
    for (const [key, value] of Object.entries(renewed)) latest.settings.set(key, value);
    await writeFile(file, latest.document.toString({ lineWidth: 0 }));
  });
  return proofOf(renewed['id-token']);
}

async function settingsIn(file: string, user: string): Promise<{ document: Document; settings: YAMLMap }> {
  const document = documentOf(file, decodeText(await readFile(file)));
  const users = document?.get('users');
  const entry = isSeq(users) ? users.items.find((each) => isMap(each) && each.get('name') === user) : undefined;
  const settings = isMap(entry) ? entry.getIn(['user', 'auth-provider', 'config']) : undefined;
  if (!document || !isMap(settings)) throw new Error(`a new one cannot be saved in ${file}, but kubectl may renew it`);
  return { document, settings };
}

async function refresh(settings: Settings, env: NodeJS.ProcessEnv): Promise<{ 'id-token': string }> {
  const { 'client-id': id = '', 'client-secret': secret, 'idp-certificate-authority': caFile } = settings;
  const authority =
    Buffer.from(settings['idp-certificate-authority-data'] ?? '', 'base64').toString() ||
    (caFile ? await readNamedFile(caFile, 'idp-certificate-authority') : '');
  const trust = await anchors(authority, 'its issuer', env);
  const ask = (address: string, form?: Settings, authorization?: string): Promise<Answer> => {
    const url = new URL(address);
    const proxy = proxyFromEnvironment(url, env);
    const headers = {
      ...(form && { 'content-type': 'application/x-www-form-urlencoded' }),
      ...(authorization && { authorization }),
    };
    return exchange(url, { ...trust, headers, agent: proxy && proxyAgent(proxy, url, env) }, form);
  };

  const discovery = await ask(`${settings['idp-issuer-url']?.replace(/\/$/, '')}/.well-known/openid-configuration`);
  const endpoint = discovery.body.token_endpoint;
  if (typeof endpoint !== 'string') throw new Error(`its issuer answered ${discovery.code}, with no token_endpoint`);
  const grant = { grant_type: 'refresh_token', refresh_token: settings['refresh-token'] };
  // Issuers differ in where they want the client's secret, so both places are tried, in kubectl's order.
  let answer = await ask(endpoint, grant, basicAuth(encodeURIComponent(id), encodeURIComponent(secret ?? '')));
  if (answer.code !== 200) answer = await ask(endpoint, { ...grant, client_id: id, client_secret: secret });
  const { id_token: token, refresh_token: next } = answer.body;
  if (typeof token !== 'string') throw new Error(`its issuer answered the refresh-token with ${answer.code} and none`);
  return { 'id-token': token, ...(typeof next === 'string' && next && { 'refresh-token': next }) };
}

async function exchange(url: URL, options: RequestOptions, form?: Settings): Promise<Answer> {
  const fields = Object.entries(form ?? {}).filter((field): field is [string, string] => Boolean(field[1]));
  const request = (url.protocol === 'http:' ? http : https)
    .request(url, { ...options, method: form ? 'POST' : 'GET', signal: AbortSignal.timeout(issuerLimitMs) })
    .on('error', () => undefined)
    .end(new URLSearchParams(fields).toString());
  const [response] = (await once(request, 'response').catch((cause: unknown) => {
    throw new Error(`no answer from ${url.origin} (${messageOf(cause)})`, { cause });
  })) as [IncomingMessage];
  const body = await json(response).catch(() => undefined);
  return { code: response.statusCode ?? 500, body: (body ?? {}) as Answer['body'] };
}
