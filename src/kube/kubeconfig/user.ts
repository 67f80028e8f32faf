/** Who a kubeconfig's user is to the API server. */
import type { OutgoingHttpHeaders } from 'node:http';
import type { ClusterEntry, UserEntry } from './file.ts';
import { oidcToken } from './oidc.ts';
import { runPlugin } from './plugin.ts';
import { basicAuth } from './server.ts';
import { clientCertificate, pathOrData, readNamedFile, type ClientCertificate } from './tls.ts';

/** What shows who sends a request. */
export interface Proof {
  authorization?: string;
  certificate?: ClientCertificate;
  /** In milliseconds since 1970. Without it, the proof holds until the server refuses it. */
  expires?: number;
}

type Fault = [holds: (user: UserEntry) => unknown, what: string];

const hasCertificate = (user: UserEntry): boolean =>
  Boolean(user['client-certificate'] || user['client-certificate-data']);

/** kubectl refuses each of these too, where a guess might act as somebody else. */
const faults: Fault[] = [
  [
    (user) => (user.token || user.tokenFile) && (user.username || user.password),
    'has both a token and a password. Remove one',
  ],
  [(user) => /[\r\n]/.test(user.token), 'has a line break in its token. Remove it'],
  [(user) => user.exec && user['auth-provider'], 'has both exec and auth-provider. Remove one'],
  [
    (user) => hasCertificate(user) && !user['client-key'] && !user['client-key-data'],
    'has a client certificate without its key. Add client-key or client-key-data',
  ],
  [
    (user) => !user.as && (user['as-uid'] || user['as-groups'].length || Object.keys(user['as-user-extra']).length),
    'has as-uid, as-groups or as-user-extra without a user to act as. Add `as`',
  ],
];

export function checkUser(user: UserEntry): void {
  const [, what] = faults.find(([holds]) => holds(user)) ?? [];
  if (what) throw new Error(`user ${user.name} ${what} in ${user.file}.`);
}

export function impersonation(user: UserEntry): OutgoingHttpHeaders {
  const escaped = (key: string): string => key.replace(/[^\w!#$&'*+.^`|~-]/gu, percentEncoded);
  const headers: [string, string[]][] = [
    ['impersonate-user', user.as ? [user.as] : []],
    ['impersonate-uid', user['as-uid'] ? [user['as-uid']] : []],
    ['impersonate-group', user['as-groups']],
  ];
  for (const [key, values] of Object.entries(user['as-user-extra']))
    headers.push([`impersonate-extra-${escaped(key)}`, values]);
  // Node sends a header as Latin-1, and the server reads UTF-8.
  const asBytes = (value: string): string => Buffer.from(value).toString('latin1');
  return Object.fromEntries(
    headers.filter(([, values]) => values.length > 0).map(([name, values]) => [name, values.map(asBytes)]),
  );
}

const percentEncoded = (text: string): string => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');

/** What is written in the entry comes before a plugin or a provider, which is then not asked at all. */
export function proofsOf(user: UserEntry, cluster: ClusterEntry, env: NodeJS.ProcessEnv): () => Promise<Proof> {
  const { exec, 'auth-provider': provider } = user;
  if (provider && provider.name !== 'oidc') {
    const plugin = { gcp: 'gke-gcloud-auth-plugin', azure: 'kubelogin' }[provider.name] ?? "the cluster's own";
    throw new Error(
      `user ${user.name} has the auth-provider ${provider.name}, which kubectl does not support either. Use an exec plugin: ${plugin}.`,
    );
  }
  const hasHeader = user.token || user.tokenFile || user.username;
  if (exec && !hasHeader && !hasCertificate(user)) return shared(() => runPlugin(user.name, exec, cluster, env));
  const provided = provider && !hasHeader ? shared(() => oidcToken(user, env)) : undefined;
  // Files are read for each request, since whatever wrote them may renew them.
  return async () => ({
    certificate: await certificateOf(user),
    authorization: provided ? (await provided()).authorization : await headerOf(user),
  });
}

/** One sign-in serves all the requests that wait for it, and later ones until it expires. A failure is not kept. */
function shared(signIn: () => Promise<Proof>): () => Promise<Proof> {
  let proof: Promise<Proof> | undefined;
  let expires = Infinity;
  return () => {
    if (proof && Date.now() <= expires) return proof;
    expires = Infinity;
    proof = signIn();
    proof.then(
      (given) => (expires = given.expires ?? Infinity),
      () => (proof = undefined),
    );
    return proof;
  };
}

async function headerOf({ name, token, tokenFile, username, password }: UserEntry): Promise<string | undefined> {
  if (username) return basicAuth(username, password);
  if (!tokenFile) return token ? `Bearer ${token}` : undefined;
  const reading = readNamedFile(tokenFile, `the tokenFile of user ${name}`);
  const current = (await (token ? reading.catch(() => '') : reading)).trim() || token;
  if (!current) throw new Error(`the tokenFile of user ${name} is empty. Put a token into ${tokenFile}.`);
  return `Bearer ${current}`;
}

async function certificateOf(user: UserEntry): Promise<ClientCertificate | undefined> {
  if (!hasCertificate(user)) return undefined;
  const owner = `user ${user.name}`;
  const read = (field: 'client-certificate' | 'client-key'): Promise<string> =>
    pathOrData(user[field], user[`${field}-data`], field, owner);
  return clientCertificate(await read('client-certificate'), await read('client-key'), owner);
}
