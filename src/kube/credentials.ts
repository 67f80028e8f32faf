import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { RequestOptions } from 'node:https';
import { isIPv6 } from 'node:net';
import type { KubeConfig } from '@kubernetes/client-node';

export interface Credentials {
  server: string;
  /** The pod's own namespace, or that of the kubeconfig's context. */
  namespace: string;
  /** TLS options and headers for one request. */
  authorize(): Promise<RequestOptions>;
  /** Drops any remembered token, after the server has refused it. */
  forget?(): void;
}

const serviceAccountDir = '/var/run/secrets/kubernetes.io/serviceaccount';

/** $KUBECONFIG if it is set, else the pod's service account, else ~/.kube/config. */
export async function findCredentials(env: NodeJS.ProcessEnv): Promise<Credentials> {
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = env;
  if (KUBECONFIG || !host || !existsSync(`${serviceAccountDir}/token`)) return kubeconfigCredentials();
  return serviceAccountCredentials(`https://${isIPv6(host) ? `[${host}]` : host}:${port}`, serviceAccountDir);
}

/** Does without the client library, which would add a second and 100 MB to the start of every pod. */
export async function serviceAccountCredentials(server: string, dir: string): Promise<Credentials> {
  const read = async (file: string): Promise<string> => (await readFile(`${dir}/${file}`, 'utf8')).trim();
  return {
    server,
    namespace: await read('namespace'),
    // The kubelet replaces both files while the pod runs.
    authorize: async () => ({ ca: await read('ca.crt'), headers: { authorization: `Bearer ${await read('token')}` } }),
  };
}

/** As kubectl's flags of the same names. */
export interface KubeconfigChoice {
  kubeconfig?: string;
  context?: string;
}

export async function kubeconfigCredentials({ kubeconfig, context }: KubeconfigChoice = {}): Promise<Credentials> {
  const { KubeConfig } = await import('@kubernetes/client-node');
  const load = (): KubeConfig => {
    const loaded = new KubeConfig();
    if (kubeconfig) loaded.loadFromFile(kubeconfig);
    else loaded.loadFromDefault();
    if (context && !loaded.getContextObject(context)) throw new Error(`the kubeconfig has no context ${context}`);
    if (context) loaded.setCurrentContext(context);
    return loaded;
  };
  let config = load();
  const cluster = config.getCurrentCluster();
  // The library makes up this context, for localhost:8080, when it finds no file.
  if (!cluster || config.getCurrentContext() === 'loaded-context') {
    throw new Error('found no Kubernetes cluster: set KUBECONFIG, or run in a pod that has a service-account token');
  }
  return {
    server: cluster.server,
    namespace: config.getContextObject(config.getCurrentContext())?.namespace ?? 'default',
    async authorize() {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      // The library makes an agent per request, which reuses no connection. Only a proxy needs it.
      if (!cluster.proxyUrl) delete options.agent;
      return options;
    },
    forget() {
      config = load();
    },
  };
}
