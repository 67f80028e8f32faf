import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { RequestOptions } from 'node:https';
import { isIPv6 } from 'node:net';

export interface Credentials {
  server: string;
  /** The kubeconfig's context. A service account has none. */
  context?: string;
  /** The pod's own namespace, or that of the kubeconfig's context. */
  namespace: string;
  /** TLS options and headers for one request. */
  authorize(): Promise<RequestOptions>;
  /** Drops any remembered token, after the server has refused what `authorize` gave. */
  forget?(refused?: RequestOptions): void;
}

export interface ServiceAccount {
  server: string;
  dir: string;
}

function findServiceAccount(env: NodeJS.ProcessEnv): ServiceAccount | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  const dir = '/var/run/secrets/kubernetes.io/serviceaccount';
  if (!host || !port || !existsSync(`${dir}/token`)) return undefined;
  return { server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`, dir };
}

/** For the controller and routers: $KUBECONFIG if it is set, else the pod's service account, else ~/.kube/config. */
export async function findCredentials(env: NodeJS.ProcessEnv): Promise<Credentials> {
  const account = env.KUBECONFIG ? undefined : findServiceAccount({ KUBERNETES_SERVICE_PORT: '443', ...env });
  return account ? serviceAccountCredentials(account.server, account.dir) : kubeconfigCredentials({}, env);
}

/** Does without the client library, which would add a second and 100 MB to the start of every pod. */
export async function serviceAccountCredentials(server: string, dir: string): Promise<Credentials> {
  const read = async (file: string): Promise<string> => (await readFile(`${dir}/${file}`, 'utf8')).trim();
  return {
    server,
    namespace: await read('namespace'),
    // The kubelet replaces both files while the pod runs.
    authorize: async () => ({
      ca: await read('ca.crt'),
      // As in Go, the cluster's CA need not be a root.
      allowPartialTrustChain: true,
      headers: { authorization: `Bearer ${await read('token')}` },
    }),
  };
}

/** As kubectl's flags of the same names. */
export interface KubeconfigChoice {
  kubeconfig?: string;
  context?: string;
}

/** What kubectl would use: a kubeconfig's context, or without one, the pod's service account. */
export async function kubeconfigCredentials(
  choice: KubeconfigChoice = {},
  env: NodeJS.ProcessEnv = process.env,
): Promise<Credentials> {
  const { loadCredentials } = await import('./kubeconfig/load.ts');
  return loadCredentials(choice, env, findServiceAccount(env));
}
