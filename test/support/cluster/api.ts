/** The API server of dev/cluster, as its administrator. */
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { KubeClient } from '../../../src/kube/client.ts';
import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { onCleanUp } from '../cleanup.ts';
import { mustRun } from '../process.ts';

// Anywhere else, KUBECONFIG may be somebody's real cluster.
if (!existsSync('/run/node/state')) throw new Error('run this as: dev/cluster exec npm run jest -- …');

const config = JSON.parse(execFileSync('kubectl', ['config', 'view', '--raw', '-o', 'json'], { encoding: 'utf8' }));
const [{ cluster }] = config.clusters;
const [{ user }] = config.users;

export const clusterCa = Buffer.from(cluster['certificate-authority-data'], 'base64').toString();

export const adminCredentials = {
  server: cluster.server as string,
  namespace: 'default',
  authorize: async () => ({ ca: clusterCa, headers: { authorization: `Bearer ${user.token}` } }),
};

/** Where pods reach what a test listens on. */
export const nodeIp = new URL(cluster.server).hostname.replace(/[[\]]/g, '');

export const hostOf = ({ status: { podIP } }) => (isIPv6(podIP) ? `[${podIP}]` : podIP);

export const kube = new KubeClient(adminCredentials);
onCleanUp(() => kube.close());

export const poolKind = defineKind('buildkitpool.dev/v1alpha1', 'BuildkitPool');
export const clientKind = defineKind('buildkitpool.dev/v1alpha1', 'BuildkitClient');

export const kubectl = async (...args: string[]) => (await mustRun('kubectl', args)).stdout;

export const ensureNamespace = (name: string) => kube.apply(defineKind('v1', 'Namespace'), { metadata: { name } });

/** For names that no earlier run on this cluster has used. */
export const unique = (prefix: string) => `${prefix}-${Math.random().toString(36).slice(2, 7)}`;

export async function readSecret(namespace: string, name: string) {
  const secret = await kube.get(kinds.secret, { namespace, name });
  if (!secret) throw new Error(`there is no Secret ${namespace}/${name}`);
  return Object.fromEntries(Object.entries(secret.data).map(([key, value]) => [key, atob(value)]));
}

export const isReady = (object) =>
  !object.metadata.deletionTimestamp &&
  Boolean(object.status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True'));

export const uidsOf = (objects) => objects.map(({ metadata }) => metadata.uid);
