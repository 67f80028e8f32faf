import type { V1Deployment, V1Pod } from '@kubernetes/client-node';
import { hasEnded, isLeaving, isOnLostNode, isReady, uidOf } from '../../api/pod-state.ts';
import type { Pool } from '../../api/pool.ts';
import { settingsConfigMap, tlsDigest, tokenCaFiles, type RouterReport } from '../../api/router-contract.ts';
import { kinds, refOf } from '../../kube/kinds.ts';
import { tokenCaForRouters } from '../decisions/authority.ts';
import { apiUnreachable, routerUnreachable } from '../decisions/availability.ts';
import { nodeLost, podRejected, recentKill } from '../decisions/diagnosis.ts';
import { isRunning, type Router } from '../decisions/fleet.ts';
import { nudgeFor } from '../decisions/nudge.ts';
import type { Group } from '../group.ts';
import { askForReport } from '../peer-client.ts';
import { progressing, type Problem } from '../problem.ts';
import { hostnamesOf } from '../resources/addresses.ts';
import { routerBudget } from '../resources/disruption-budget.ts';
import { digestOf, noteOn, notes } from '../resources/metadata.ts';
import { routerDeployment } from '../resources/router-deployment.ts';
import { routerRole, routerRoleBinding, routerServiceAccount } from '../resources/router-rbac.ts';
import { noteFor, routerReplies, routerSettings, type SettingsInputs } from '../resources/router-settings.ts';
import type { Identity } from '../resources/secrets.ts';
import type { Certificates } from './certificates.ts';
import { diagnosePods } from './evidence.ts';
import { ensureIfAllowed, lookAgainIn, podsOf, pollRouters, refIn, type Pass } from './pass.ts';

export interface Routers {
  /** But for those that went with their node. */
  all: Router[];
  problems: Problem[];
  /** Those on a node that have not said that they hold the present certificates. */
  unconfirmed: string[];
}

const askEveryMs = 10_000;
/** Such a pod may linger for weeks, and must not slow every pass. */
const patienceWithLostMs = 200;

export const noteOnSettings = ({ store }: Pass, group: Group, note: string): string | undefined =>
  noteOn(
    store.get(kinds.configMap, refIn(group.pool, settingsConfigMap(group.pool.metadata.name))),
    noteFor(group, note),
  );

export async function publishSettings(
  pass: Pass,
  pool: Pool,
  inputs: Omit<SettingsInputs, 'hostnames'>,
): Promise<void> {
  const hostnames = hostnamesOf(pool, pass.clusterDomain);
  await pass.writer.ensure(kinds.configMap, routerSettings(pool, { ...inputs, hostnames }));
}

export async function reconcileRouters(pass: Pass, pool: Pool, certificates: Certificates): Promise<Routers> {
  const { writer, findings, now } = pass;
  await writer.ensure(kinds.configMap, routerReplies(pool));
  await writer.ensure(kinds.serviceAccount, routerServiceAccount(pool));
  await writer.ensure(kinds.role, routerRole(pool));
  await writer.ensure(kinds.roleBinding, routerRoleBinding(pool));
  const deployment = await writer.ensure(kinds.deployment, routerDeployment(pool, pass.routerImage));
  await ensureIfAllowed(pass, kinds.podDisruptionBudget, routerBudget(pool));

  const present = podsOf(pass, 'router').filter((pod) => !hasEnded(pod));
  pass.memory.routers.keepOnly(present.map(uidOf));
  const heard = await Promise.all(present.map((pod) => hearFrom(pass, pod, certificates.peer)));
  // One that answers holds its builds, whatever has become of its kubelet.
  const lost = heard.filter(({ pod, report }) => !report && isOnLostNode(pod, now));
  for (const { pod } of lost) await giveUp(pass, pod);
  const all = heard.filter((router) => !lost.includes(router));
  const pods = all.map(({ pod }) => pod);

  const faults = await diagnosePods(
    pass,
    'router',
    pods.filter((pod) => !isLeaving(pod)),
  );
  const problems = [...faults, rolloutOf(deployment)].filter((problem) => problem !== undefined);
  findings.problems.push(...problems);
  findings.warnings.push(
    ...all.filter(({ failure }) => failure).map(routerUnreachable),
    ...all.filter(({ report }) => report?.apiFailure).map(apiUnreachable),
    ...pods.flatMap((pod) => recentKill({ role: 'router', pod, now }) ?? []),
  );
  // No watch tells of a build that starts, or of a leg that is cut.
  if (pods.some(isRunning)) lookAgainIn(pass, askEveryMs);

  const digest = digestOf(digestsOf(certificates));
  const unconfirmed = all.filter(({ pod, report }) => pod.spec?.nodeName && digestOf(report?.tls ?? null) !== digest);
  for (const router of unconfirmed) await nudge(pass, router, digest);
  return { all, problems, unconfirmed: unconfirmed.map(({ pod }) => refOf(pod).name) };
}

const digestsOf = ({ outer, peer, tokenCa }: Certificates): RouterReport['tls'] => ({
  outer: tlsDigest(outer.trust, outer.certificate),
  inner: tlsDigest(peer.trust, peer.certificate),
  token: tokenCa && tlsDigest(tokenCaForRouters(tokenCa)[tokenCaFiles.certificates] ?? '', ''),
});

async function hearFrom(pass: Pass, pod: V1Pod, identity: Identity): Promise<Router> {
  if (!isRunning(pod)) return { pod };
  const patienceMs = isOnLostNode(pod, pass.now) ? patienceWithLostMs : undefined;
  const { report, failure } = await pass.memory.routers.answerOf(
    uidOf(pod),
    () => askForReport(pod, identity),
    patienceMs,
  );
  // Silence is to be expected of one that is starting or has just ended.
  if (report || !isReady(pod) || isLeaving(pod)) return { pod, report };
  pollRouters(pass);
  return { pod, slow: !failure, failure };
}

/** Kubernetes would wait five minutes before it starts another. If this one lives after all, it drains as usual. */
async function giveUp({ writer, findings }: Pass, pod: V1Pod): Promise<void> {
  findings.warnings.push(nodeLost('router', pod));
  if (!isLeaving(pod)) await writer.delete(kinds.pod, pod);
}

function rolloutOf({ metadata, spec, status = {} }: V1Deployment): Problem | undefined {
  const failure = status.conditions?.find(({ type, status: holds }) => type === 'ReplicaFailure' && holds === 'True');
  if (failure) return podRejected('router', failure.message);
  const counts = [status.replicas, status.updatedReplicas, status.availableReplicas];
  if (status.observedGeneration === metadata?.generation && counts.every((count) => count === spec?.replicas))
    return undefined;
  return progressing('waiting for the routers to roll out');
}

async function nudge(pass: Pass, { pod, report, slow }: Router, digest: string): Promise<void> {
  if (!isReady(pod)) return;
  if (report && !isLeaving(pod)) {
    pass.findings.problems.push(progressing(`waiting for router ${refOf(pod).name} to load its new certificates`));
    pollRouters(pass);
  }
  const lastTls = pass.memory.routers.lastTlsOf(uidOf(pod));
  const value = nudgeFor({
    wanted: digest,
    lastHeld: lastTls && digestOf(lastTls),
    isSilent: !report && !slow,
    now: pass.now,
  });
  if (value && noteOn(pod, notes.certificates) !== value)
    await pass.writer.annotate(kinds.pod, pod, { [notes.certificates]: value });
}
