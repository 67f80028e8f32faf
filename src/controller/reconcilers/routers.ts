import type { V1Deployment, V1Pod } from '@kubernetes/client-node';
import type { Pool } from '../../api/pool.ts';
import { tlsDigest } from '../../api/router-contract.ts';
import { kinds, refOf } from '../../kube/kinds.ts';
import { podRejected, recentKill } from '../decisions/diagnosis.ts';
import { isReady, isRunning, type Router } from '../decisions/fleet.ts';
import { askForReport } from '../peer-client.ts';
import { progressing, type Problem } from '../problem.ts';
import { hostnamesOf } from '../resources/addresses.ts';
import { digestOf, noteOn, notes } from '../resources/metadata.ts';
import { routerDeployment } from '../resources/router-deployment.ts';
import { routerRole, routerRoleBinding, routerServiceAccount } from '../resources/router-rbac.ts';
import { routerReplies, routerSettings, type SettingsInputs } from '../resources/router-settings.ts';
import type { Identity } from '../resources/secrets.ts';
import type { Certificates } from './certificates.ts';
import { diagnosePods } from './evidence.ts';
import { childrenOf, pollRouters, type Pass } from './pass.ts';

export interface Routers {
  all: Router[];
  /** Whether clients can reach at least one. */
  available: boolean;
  /** Those on a node that have not said that they hold the present certificates. */
  unconfirmed: string[];
}

const nudgeIntervalMs = 5000;

const uidOf = (pod: V1Pod): string => pod.metadata?.uid ?? '';

export async function publishSettings(
  pass: Pass,
  pool: Pool,
  inputs: Omit<SettingsInputs, 'hostnames'>,
): Promise<void> {
  const hostnames = hostnamesOf(pool, pass.clusterDomain);
  await pass.writer.ensure(kinds.configMap, routerSettings(pool, { ...inputs, hostnames }));
}

export async function reconcileRouters(pass: Pass, pool: Pool, { outer, peer }: Certificates): Promise<Routers> {
  const { writer, findings, now } = pass;
  await writer.ensure(kinds.configMap, routerReplies(pool));
  await writer.ensure(kinds.serviceAccount, routerServiceAccount(pool));
  await writer.ensure(kinds.role, routerRole(pool));
  await writer.ensure(kinds.roleBinding, routerRoleBinding(pool));
  const deployment = await writer.ensure(kinds.deployment, routerDeployment(pool, pass.routerImage));

  // An evicted pod lingers as an object, but will never run again.
  const pods = childrenOf(pass, kinds.pod, 'router').filter(
    ({ status }) => !/Failed|Succeeded/.test(status?.phase ?? ''),
  );
  pass.memory.routers.keepOnly(pods.map(uidOf));
  const all = await Promise.all(pods.map((pod) => hearFrom(pass, pod, peer)));
  const faults = await diagnosePods(pass, 'router', pods);
  findings.problems.push(...[...faults, rolloutOf(deployment)].filter((problem) => problem !== undefined));
  findings.warnings.push(...pods.flatMap((pod) => recentKill({ role: 'router', pod, now }) ?? []));

  const tls = { outer: tlsDigest(outer.trust, outer.certificate), inner: tlsDigest(peer.trust, peer.certificate) };
  const unconfirmed = all.filter(
    ({ pod, report }) => pod.spec?.nodeName && (report?.tls.outer !== tls.outer || report.tls.inner !== tls.inner),
  );
  for (const router of unconfirmed) await nudge(pass, router, digestOf(tls));
  return {
    all,
    available: (deployment.status?.availableReplicas ?? 0) > 0,
    unconfirmed: unconfirmed.map(({ pod }) => refOf(pod).name),
  };
}

async function hearFrom(pass: Pass, pod: V1Pod, identity: Identity): Promise<Router> {
  if (!isRunning(pod)) return { pod };
  const { report, failure } = await pass.memory.routers.answerOf(uidOf(pod), () => askForReport(pod, identity));
  // Silence is to be expected of one that is starting or has just ended.
  if (report || !isReady(pod) || pod.metadata?.deletionTimestamp) return { pod, report };
  pollRouters(pass);
  if (!failure) return { pod, slow: true };
  pass.findings.warnings.push({
    reason: 'RouterUnreachable',
    message: `router ${refOf(pod).name} does not answer the controller (${failure}), so each drain takes the whole drainTimeout. Let the controller reach the routers' port 8443.`,
  });
  return { pod };
}

function rolloutOf({ metadata, spec, status = {} }: V1Deployment): Problem | undefined {
  const failure = status.conditions?.find(({ type, status: holds }) => type === 'ReplicaFailure' && holds === 'True');
  if (failure) return podRejected('router', failure.message);
  const counts = [status.replicas, status.updatedReplicas, status.availableReplicas];
  if (status.observedGeneration === metadata?.generation && counts.every((count) => count === spec?.replicas))
    return undefined;
  return progressing('waiting for the routers to roll out');
}

/** The kubelet refreshes a pod's Secrets once a minute or so, but at once when the pod changes. */
async function nudge(pass: Pass, { pod, report, slow }: Router, digest: string): Promise<void> {
  if (!isReady(pod) || slow) return;
  if (report && !pod.metadata?.deletionTimestamp) {
    pass.findings.problems.push(progressing(`waiting for router ${refOf(pod).name} to load its new certificates`));
    pollRouters(pass);
  }
  // A nudge may reach the kubelet before the Secret does, so it is repeated while it is known not to have worked.
  const value = report ? `${digest}-${Math.floor(pass.now.getTime() / nudgeIntervalMs)}` : digest;
  if (noteOn(pod, notes.certificates) === value) return;
  await pass.writer.patch(kinds.pod, pod, { metadata: { annotations: { [notes.certificates]: value } } });
}
