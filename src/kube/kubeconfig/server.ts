/** Where a cluster's API server is. */
import type { ClusterEntry } from './file.ts';

export interface Server {
  /** With any path prefix, and with neither a final slash nor a password. */
  address: string;
  isSecure: boolean;
  /** From a user and password in the URL, which kubectl prefers to the user's token. */
  authorization?: string;
}

export const basicAuth = (username: string, password: string): string =>
  `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;

export function loginOf({ username, password, host }: URL): [string, string] | undefined {
  try {
    return username || password ? [decodeURIComponent(username), decodeURIComponent(password)] : undefined;
  } catch {
    throw new Error(`the login in the URL of ${host} has a stray %. Write it as %25.`);
  }
}

/** Without the brackets of an IPv6 literal. */
export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '');

export function serverOf({ name, server }: ClusterEntry): Server {
  const hasScheme = server.includes('://');
  // kubectl takes a bare host for plain HTTP, even if the cluster has a CA.
  const url = URL.parse(hasScheme ? server : `http://${server}`);
  if (!url || !['http:', 'https:'].includes(url.protocol) || (!hasScheme && url.pathname !== '/')) {
    const what = server ? 'a server that is no http or https URL' : 'no server';
    throw new Error(`cluster ${name} has ${what}. Set one such as https://api.example.com:6443 in the kubeconfig.`);
  }
  const login = loginOf(url);
  return {
    address: url.origin + url.pathname.replace(/\/+/g, '/').replace(/\/$/, ''),
    isSecure: url.protocol === 'https:',
    authorization: login && basicAuth(...login),
  };
}
