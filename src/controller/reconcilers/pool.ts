import { clientKind, poolKind } from '../../api/kinds.ts';
import type { Pool, StoredPool } from '../../api/pool.ts';
import { isConflict } from '../../kube/errors.ts';
import { kinds } from '../../kube/kinds.ts';
import { poolNotFound } from '../decisions/clients.ts';
import { controllerOf } from '../decisions/ownership.ts';
import type { Group } from '../group.ts';
import { Inquiries } from '../inquiries.ts';
import type { Outcome } from '../metrics.ts';
import { Blocked, needsPerson, problemOf } from '../problem.ts';
import { builderNetworkPolicy } from '../resources/network-policy.ts';
import { routerService } from '../resources/services.ts';
import { Restraint } from '../restraint.ts';
import { ServiceSurvey } from '../service-survey.ts';
import { Writer } from '../writer.ts';
import { acceptGroups } from './accept-groups.ts';
import { admitClients } from './admission.ts';
import { nextArchitecture, presentArchitecture } from './architecture.ts';
import { reportAvailability } from './availability.ts';
import { markBusyPods } from './busy-pods.ts';
import { reconcileCertificates } from './certificates.ts';
import { reportClient, serveClients } from './clients.ts';
import { reconcileClaims } from './deletion.ts';
import { reconcileGroup, type GroupOutcome } from './group.ts';
import { passOver, type GroupPass } from './group-pass.ts';
import { reportGroups } from './group-status.ts';
import { lookAgainIn, noFindings, type Context, type Memory, type Pass } from './pass.ts';
import { advanceRollovers } from './rollovers.ts';
import { publishSettings, reconcileRouters, type Routers } from './routers.ts';
import { nextScale, presentScale } from './scaling.ts';
import { acceptSpec } from './spec.ts';
import { reportPool } from './status.ts';
import { serveTokenClients } from './token-clients.ts';

/** Somebody else's object, an event or the clock may end a wait, and none of them is watched. */
const recheckMs = 5000;

const blankMemory = (): Memory => ({
  routers: new Inquiries(),
  service: new ServiceSurvey(),
  restraint: new Restraint(),
  busyAt: new Map(),
  groups: new Map(),
});

export async function reconcilePool(context: Context, key: string): Promise<{ outcome: Outcome; againInMs?: number }> {
  const findings = noFindings();
  const memory = context.memories.get(key) ?? blankMemory();
  const writer = new Writer(context.client, context.store, memory.restraint);
  context.memories.set(key, memory);
  const log = context.log.child({ pool: key });
  const pass: Pass = { ...context, log, key, now: new Date(), writer, memory, findings };
  const [stored] = context.store.of(key, poolKind);
  try {
    if (!stored || stored.metadata.deletionTimestamp) {
      await retire(pass, stored);
      return { outcome: 'done' };
    }
    await tend(pass, stored);
    if (findings.problems.length === 0) return { outcome: 'done', againInMs: findings.againInMs };
    lookAgainIn(pass, recheckMs);
    return { outcome: findings.problems.some(needsPerson) ? 'stalled' : 'wait', againInMs: findings.againInMs };
  } finally {
    await writer.caughtUp();
  }
}

/** Writes the status on every way out, but for a conflict: that only means that this pass read too early. */
async function tend(pass: Pass, stored: StoredPool): Promise<void> {
  try {
    if (stored.status?.observedGeneration !== stored.metadata.generation) pass.memory.restraint.forgetRefusals();
    await reconcileClaims(pass, stored);
    const pool = await acceptSpec(pass, stored);
    await converge(pass, pool, await acceptGroups(pass, pool, stored));
  } catch (error) {
    if (isConflict(error)) throw error;
    pass.findings.problems.push(problemOf(error));
    if (!(error instanceof Blocked)) {
      await reportPool(pass, stored);
      throw error;
    }
    // A pool that has its builders may well go on building, but nothing looks at it for as long as this lasts.
    if (needsPerson(error.problem) && stored.status?.volumeSize)
      pass.findings.available = { status: 'Unknown', ...error.problem };
  }
  await reportPool(pass, stored);
}

async function converge(pass: Pass, pool: Pool, [main, ...others]: [Group, ...Group[]]): Promise<void> {
  const asItStands = (group: Group): GroupPass =>
    passOver(pass, { group, scale: presentScale(pass, group), architecture: presentArchitecture(pass, group) });
  const groups: [GroupPass, ...GroupPass[]] = [asItStands(main), ...others.map(asItStands)];

  // The allow-list comes first, so that nothing which goes wrong further on can delay a revocation.
  const { clients, restricted } = await admitClients(pass, pool);
  await publishSettings(pass, pool, { groups, clients, restricted });
  const takesTokens = restricted.some(({ oidc }) => oidc);
  const certificates = await reconcileCertificates(pass, pool, { takesTokens });
  await serveClients(pass, pool, clients, certificates.forClients);
  await reconcileNetwork(pass, pool, { takesTokens });
  const routers = await reconcileRouters(pass, pool, certificates);
  await serveTokenClients(pass, pool, { clients, certificates, routers });
  if (await decideAnew(groups, routers)) await publishSettings(pass, pool, { groups, clients, restricted });

  const outcomes: GroupOutcome[] = [];
  for (const group of groups) outcomes.push(await reconcileGroup(group, { routers, certificates, alone: !others[0] }));
  const outdated = outcomes.flatMap(({ withOldCertificates }) => withOldCertificates);
  await advanceRollovers(pass, pool, { certificates, clients, routers, outdated });
  await markBusyPods(
    pass,
    outcomes.flatMap(({ members }) => members),
    routers,
  );
  await reportAvailability(pass, pool, routers, outcomes);
  reportGroups(pass, groups);

  const failed = outcomes.find(({ error }) => error);
  if (failed) throw failed.error;
}

/** True if any group's scale or architecture has changed. */
async function decideAnew(groups: GroupPass[], routers: Routers): Promise<boolean> {
  let hasChanged = false;
  for (const group of groups) {
    const [scale, architecture] = [await nextScale(group, routers.all), nextArchitecture(group, routers.all)];
    hasChanged ||= scale.awake !== group.scale.awake || architecture !== group.architecture;
    Object.assign(group, { scale, architecture });
  }
  return hasChanged;
}

async function reconcileNetwork({ writer }: Pass, pool: Pool, ports: { takesTokens: boolean }): Promise<void> {
  await writer.ensure(kinds.service, routerService(pool, ports));
  await writer.ensure(kinds.networkPolicy, builderNetworkPolicy(pool));
}

/** Kubernetes collects what the pool owns. That leaves its volumes, and other people's clients. */
async function retire(pass: Pass, stored: StoredPool | undefined): Promise<void> {
  pass.memories.delete(pass.key);
  await reconcileClaims(pass, stored);
  const others = pass.store.of(pass.key, clientKind).filter((client) => controllerOf(client)?.kind !== poolKind.kind);
  for (const client of others) await reportClient(pass, client, poolNotFound(client));
}
