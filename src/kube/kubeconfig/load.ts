/** Credentials by kubectl's rules. The client library merges files otherwise, and ignores several fields. */
import { statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { RequestOptions } from 'node:https';
import { homedir } from 'node:os';
import { decodeText } from '../../api/yaml-file.ts';
import { messageOf } from '../../telemetry/logger.ts';
import type { Credentials, KubeconfigChoice, ServiceAccount } from '../credentials.ts';
import { choose, kubeconfigPaths, whyNoCluster, type Choice } from './choose.ts';
import { clusterEntry, parseKubeconfig, userEntry, type Kubeconfig } from './file.ts';
import { proxyAgent } from './proxy-agent.ts';
import { proxyFor } from './proxy-rules.ts';
import { serverOf } from './server.ts';
import { authorityOf, trustOf } from './tls.ts';
import { checkUser, impersonation, proofsOf, type Proof } from './user.ts';

type Authorize = () => Promise<RequestOptions>;

export async function loadCredentials(
  { kubeconfig, context }: KubeconfigChoice,
  env: NodeJS.ProcessEnv,
  account: ServiceAccount | undefined,
): Promise<Credentials> {
  const paths = kubeconfigPaths(kubeconfig, env.KUBECONFIG, env.HOME || homedir());
  const files = await readFiles(paths, Boolean(kubeconfig));
  const choice = choose(files, context) ?? (account && choiceOf(account));
  if (!choice) throw new Error(whyNoCluster(paths, files));
  const server = serverOf(choice.cluster).address;

  // A command may outlast its token. But it keeps its context and server, whatever the files say by then.
  const chooseAgain = async (): Promise<Choice> => {
    // A pipe can be read only once.
    const regular = paths.filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
    const latest = choice.context ? choose(await readFiles(regular, false), choice.context) : undefined;
    return latest?.user.name === choice.user.name && serverOf(latest.cluster).address === server ? latest : choice;
  };
  let current = Promise.resolve(await authorizer(choice, env));
  const sources = new WeakMap<RequestOptions, Promise<Authorize>>();
  return {
    server,
    context: choice.context,
    namespace: choice.namespace || (account && (await namespaceOf(account, env))) || 'default',
    async authorize() {
      const source = current;
      const access = await (await source)();
      sources.set(access, source);
      return access;
    },
    forget(refused) {
      // Requests that were refused together must not each start a sign-in.
      if (refused && sources.get(refused) !== current) return;
      const previous = current;
      current = chooseAgain()
        .catch(() => choice)
        .then((latest) => authorizer(latest, env))
        .catch(() => previous);
    },
  };
}

/** A file that is missing is skipped, but not one that is broken: the next one might name another cluster. */
async function readFiles(paths: string[], mustExist: boolean): Promise<Kubeconfig[]> {
  const files = [];
  for (const path of paths) {
    const text = await readFile(path)
      .then(decodeText)
      .catch((cause: NodeJS.ErrnoException) => {
        if (cause.code === 'ENOENT' && !mustExist) return '';
        const remedy = 'Mend the file, or choose another with KUBECONFIG or --kubeconfig.';
        throw new Error(`cannot read the kubeconfig ${path} (${messageOf(cause)}). ${remedy}`, { cause });
      });
    files.push(parseKubeconfig(path, text));
  }
  return files;
}

const choiceOf = ({ server, dir }: ServiceAccount): Choice => ({
  cluster: clusterEntry('of this pod', { server, 'certificate-authority': `${dir}/ca.crt` }),
  user: userEntry('of this pod', { tokenFile: `${dir}/token` }),
  namespace: '',
});

/** In a pod, kubectl prefers this to `default` even for a context that leads to another cluster. */
const namespaceOf = async ({ dir }: ServiceAccount, env: NodeJS.ProcessEnv): Promise<string> =>
  env.POD_NAMESPACE || (await readFile(`${dir}/namespace`, 'utf8').catch(() => '')).trim();

async function authorizer({ cluster, user }: Choice, env: NodeJS.ProcessEnv): Promise<Authorize> {
  checkUser(user);
  const server = serverOf(cluster);
  const target = new URL(server.address);
  const proxy = proxyFor(cluster, target, env);
  const route = proxy && { agent: proxyAgent(proxy, target, env) };
  const authority = await authorityOf(cluster);
  const trust = server.isSecure ? await trustOf(cluster, authority, env) : undefined;
  // As in kubectl, a user's credentials never cross a connection that anybody can read.
  const proofs = server.isSecure ? proofsOf(user, cluster, env) : undefined;
  return async () => {
    const proof: Proof = (await proofs?.()) ?? {};
    const authorization = server.authorization ?? proof.authorization;
    const headers = { ...impersonation(user), ...(authorization && { authorization }) };
    return { ...route, ...trust, ...proof.certificate, headers };
  };
}
