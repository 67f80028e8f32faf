/** How this machine reaches a pool, and as whom. */
import { lookup } from 'node:dns/promises';
import { clientKind } from '../api/kinds.ts';
import { names } from '../api/names.ts';
import type { StoredPool } from '../api/pool.ts';
import { ports } from '../api/router-contract.ts';
import { kinds } from '../kube/kinds.ts';
import type { Cluster } from './cluster.ts';
import { remark } from './output.ts';
import { forward } from './tunnel.ts';

export interface Target {
  host: string;
  port: number;
  /** The name to expect in the routers' certificate. */
  serverName: string;
  forwarded?: boolean;
}

/** The content of a certificate's Secret. */
export type TlsTexts = Record<'ca.crt' | 'tls.crt' | 'tls.key', string>;

export interface AccessFlags {
  client?: string;
  addr?: string;
  tlsservername?: string;
  forward?: boolean;
  port?: number;
}

export const addressOf = ({ host, port }: Target): string => `tcp://${host.includes(':') ? `[${host}]` : host}:${port}`;

export function parseAddress(address: string, serverName?: string): Target {
  const url = URL.parse(address.includes('://') ? address : `tcp://${address}`);
  if (url?.protocol !== 'tcp:' || !url.hostname)
    throw new Error('the address must look like tcp://buildkit.example.com:1234');
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return { host, port: Number(url.port || ports.buildkit), serverName: serverName ?? host };
}

/** The pool's own outside address if it has one; else its Service where that resolves; else a forwarded port. */
export async function reach(cluster: Cluster, pool: StoredPool, flags: AccessFlags): Promise<Target> {
  const { name, namespace } = pool.metadata;
  const service = `${name}.${namespace}.svc`;
  const [hostname] = pool.spec.router?.hostnames ?? [];
  const direct = (host: string): Target => {
    const isCertified = pool.spec.router?.hostnames?.some((known) => host === known || host.endsWith(`.${known}`));
    return { host, port: ports.buildkit, serverName: flags.tlsservername ?? (isCertified ? host : service) };
  };
  if (flags.addr) {
    const { host, port } = parseAddress(flags.addr);
    return { ...direct(host), port };
  }
  const host = flags.forward
    ? undefined
    : (hostname ?? (await balancerOf(cluster, pool)) ?? (await resolving(service)));
  if (host) return direct(host);
  const port = await forward(cluster, name, {
    localPort: flags.port,
    port: ports.buildkit,
    onError: ({ message }) => remark(message),
  });
  return { ...direct('127.0.0.1'), port, forwarded: true };
}

async function balancerOf({ client }: Cluster, { metadata, spec }: StoredPool): Promise<string | undefined> {
  if (spec.router?.service?.type !== 'LoadBalancer') return undefined;
  const [ingress] = (await client.get(kinds.service, metadata))?.status?.loadBalancer?.ingress ?? [];
  return ingress?.hostname ?? ingress?.ip;
}

const resolving = (name: string): Promise<string | undefined> =>
  lookup(name).then(
    () => name,
    () => undefined,
  );

/** `client` is a BuildkitClient's `name`, or `namespace/name`. */
export async function fetchCertificate(cluster: Cluster, { metadata }: StoredPool, client?: string): Promise<TlsTexts> {
  const ref = client
    ? await secretOf(cluster, client)
    : { namespace: metadata.namespace, name: names.client(metadata.name) };
  const secret = await cluster.client.get(kinds.secret, ref);
  if (!secret)
    throw new Error(`Secret ${ref.name} does not exist yet. \`bkpool status ${metadata.name}\` may say why.`);
  const text = (key: string): string => Buffer.from(secret.data?.[key] ?? '', 'base64').toString();
  return { 'ca.crt': text('ca.crt'), 'tls.crt': text('tls.crt'), 'tls.key': text('tls.key') };
}

async function secretOf(cluster: Cluster, client: string): Promise<{ namespace: string; name: string }> {
  const [name = '', namespace = cluster.namespace] = client.split('/').reverse();
  const found = await cluster.client.get(clientKind, { namespace, name });
  if (!found) throw new Error(`namespace ${namespace} has no BuildkitClient ${name}`);
  const { secretName, conditions } = found.status ?? {};
  if (found.spec.oidc) throw new Error(`BuildkitClient ${name} has no Secret: its jobs get in with \`bkpool login\``);
  if (secretName) return { namespace, name: secretName };
  throw new Error(
    `BuildkitClient ${name} has no certificate: ${conditions?.[0]?.message ?? 'the controller has not seen it'}`,
  );
}
