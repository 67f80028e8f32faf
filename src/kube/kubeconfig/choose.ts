/** Which files count, and which cluster and user they lead to. */
import { delimiter, join } from 'node:path';
import { userEntry, type ClusterEntry, type Kubeconfig, type UserEntry } from './file.ts';
import { serverOf } from './server.ts';

export interface Choice {
  /** Absent for a pod's service account. */
  context?: string;
  cluster: ClusterEntry;
  user: UserEntry;
  /** Empty if the context names none. */
  namespace: string;
}

/** Only one source counts: a KUBECONFIG that names no existing file does not bring ~/.kube/config back. */
export function kubeconfigPaths(flag: string | undefined, variable: string | undefined, home: string): string[] {
  if (flag) return [flag];
  if (variable) return [...new Set(variable.split(delimiter))].filter(Boolean);
  return [join(home, '.kube', 'config')];
}

/** The first file to define a name wins with its whole entry. Undefined if nothing selects a context. */
export function choose(files: Kubeconfig[], wanted: string | undefined): Choice | undefined {
  const name = wanted || files.find(({ currentContext }) => currentContext)?.currentContext;
  if (!name) return undefined;
  const context = files.flatMap(({ contexts }) => contexts).find((each) => each.name === name);
  if (!context) throw new Error(`the kubeconfig has no context ${name}. ${offerContexts(files)}`);

  const lacking = (what: string): Error =>
    new Error(`context ${name} ${what}. Add the file that defines it to KUBECONFIG, or choose another --context.`);
  const cluster = files.flatMap(({ clusters }) => clusters).find((each) => each.name === context.cluster);
  // kubectl would go on to localhost:8080 or to the pod's own cluster, neither of which the context meant.
  if (!cluster) throw lacking(context.cluster ? `names the unknown cluster ${context.cluster}` : 'names no cluster');
  const user = files.flatMap(({ users }) => users).find((each) => each.name === context.user);
  if (!user && context.user && serverOf(cluster).isSecure) throw lacking(`names the unknown user ${context.user}`);
  return { context: name, cluster, user: user ?? userEntry(context.user, {}), namespace: context.namespace };
}

export function whyNoCluster(paths: string[], files: Kubeconfig[]): string {
  if (files.some(({ contexts }) => contexts.length > 0))
    return `the kubeconfig has no current-context. ${offerContexts(files)}`;
  const looked = paths.length > 0 ? `in ${paths.join(', ')}` : 'since KUBECONFIG lists no file';
  return `found no Kubernetes cluster ${looked}. Set KUBECONFIG, or run in a pod that has a service-account token.`;
}

function offerContexts(files: Kubeconfig[]): string {
  const names = [...new Set(files.flatMap(({ contexts }) => contexts.map(({ name }) => name)))];
  if (names.length === 0) return 'It has none at all: check KUBECONFIG and --kubeconfig.';
  const shown = names.length > 20 ? [...names.slice(0, 20), '…'] : names;
  return `Choose one with --context or \`kubectl config use-context\`: ${shown.join(', ')}`;
}
