import { clientKind, poolKind } from '../../api/kinds.ts';
import type { Pool, StoredPool } from '../../api/pool.ts';
import { isConflict } from '../../kube/errors.ts';
import { kinds } from '../../kube/kinds.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { poolNotFound } from '../decisions/clients.ts';
import { controllerOf } from '../decisions/ownership.ts';
import { DiskSurvey } from '../disk-survey.ts';
import { Inquiries } from '../inquiries.ts';
import type { Outcome } from '../metrics.ts';
import { Blocked, needsPerson } from '../problem.ts';
import { builderNetworkPolicy } from '../resources/network-policy.ts';
import { builderService, routerService } from '../resources/services.ts';
import { Restraint } from '../restraint.ts';
import { ServiceSurvey } from '../service-survey.ts';
import { Writer } from '../writer.ts';
import { nextArchitecture, presentArchitecture } from './architecture.ts';
import { reportAvailability } from './availability.ts';
import { reportBuilders } from './builder-status.ts';
import { reconcileBuilders } from './builders.ts';
import { markBusyPods } from './busy-pods.ts';
import { reconcileCertificates } from './certificates.ts';
import { admitClients, reportClient, serveClients } from './clients.ts';
import { reconcileClaims } from './deletion.ts';
import { lookAgainIn, type Context, type Findings, type Memory, type Pass } from './pass.ts';
import { advanceRollovers } from './rollovers.ts';
import { publishSettings, reconcileRouters } from './routers.ts';
import { nextScale, presentScale } from './scaling.ts';
import { acceptSpec } from './spec.ts';
import { reportPool } from './status.ts';

const resyncMs = 30_000;
/** Somebody else's object, an event or the clock may end a wait, and none of them is watched. */
const recheckMs = 5000;

const blankMemory = (): Memory => ({
  disks: new DiskSurvey(),
  routers: new Inquiries(),
  service: new ServiceSurvey(),
  restraint: new Restraint(),
  busyAt: new Map(),
  writtenOff: [],
});

export async function reconcilePool(context: Context, key: string): Promise<{ outcome: Outcome; againInMs?: number }> {
  const findings: Findings = { problems: [], warnings: [], status: {}, againInMs: resyncMs };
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
    await converge(pass, await acceptSpec(pass, stored));
  } catch (error) {
    if (isConflict(error)) throw error;
    const isBlocked = error instanceof Blocked;
    pass.findings.problems.push(isBlocked ? error.problem : { reason: 'Retrying', message: messageOf(error) });
    if (!isBlocked) {
      await reportPool(pass, stored);
      throw error;
    }
    // A pool that has its builders may well go on building, but nothing looks at it for as long as this lasts.
    if (needsPerson(error.problem) && stored.status?.volumeSize)
      pass.findings.available = { status: 'Unknown', ...error.problem };
  }
  await reportPool(pass, stored);
}

async function converge(pass: Pass, pool: Pool): Promise<void> {
  const present = { scale: presentScale(pass, pool), architecture: presentArchitecture(pass, pool) };
  // The allow-list comes first, so that nothing which goes wrong further on can delay a revocation.
  const clients = await admitClients(pass, pool);
  await publishSettings(pass, pool, { ...present, clients });
  const certificates = await reconcileCertificates(pass, pool);
  await serveClients(pass, pool, clients, certificates.forClients);
  await reconcileNetwork(pass, pool);
  const routers = await reconcileRouters(pass, pool, certificates);

  const scale = await nextScale(pass, pool, present.scale, routers.all);
  const architecture = nextArchitecture(pass, pool, present.architecture, routers.all);
  if (scale.awake !== present.scale.awake || architecture !== present.architecture)
    await publishSettings(pass, pool, { scale, architecture, clients });
  const wanted = scale.awake;
  const builders = await reconcileBuilders(pass, pool, { wanted, routers, certificate: certificates.builder });
  await advanceRollovers(pass, pool, { certificates, clients, routers, builders });
  await markBusyPods(pass, builders, routers);
  const legs = await reportBuilders(pass, pool, { wanted, builders, routers, identity: certificates.peer });
  await reportAvailability(pass, pool, routers, legs);
}

async function reconcileNetwork({ writer }: Pass, pool: Pool): Promise<void> {
  await writer.ensure(kinds.service, routerService(pool));
  await writer.ensure(kinds.service, builderService(pool));
  await writer.ensure(kinds.networkPolicy, builderNetworkPolicy(pool));
}

/** Kubernetes collects what the pool owns. That leaves its volumes, and other people's clients. */
async function retire(pass: Pass, stored: StoredPool | undefined): Promise<void> {
  pass.memories.delete(pass.key);
  await reconcileClaims(pass, stored);
  const others = pass.store.of(pass.key, clientKind).filter((client) => controllerOf(client)?.kind !== poolKind.kind);
  for (const client of others) await reportClient(pass, client, poolNotFound(client));
}
