import type { Pool } from '../../api/pool.ts';
import { isReady, msSince } from '../../api/pod-state.ts';
import { ports, repliesConfigMap, servingAnnotation, vouchEveryMs } from '../../api/router-contract.ts';
import { kinds } from '../../kube/kinds.ts';
import { availabilityOf, type Legs } from '../decisions/availability.ts';
import { serviceCut } from '../decisions/service-cut.ts';
import type { Problem } from '../problem.ts';
import { noteOn } from '../resources/metadata.ts';
import { refIn, type Pass } from './pass.ts';
import type { Routers } from './routers.ts';

export type BuilderLegs = Pick<Legs, 'serving' | 'builderProblems' | 'wakes'>;

/** For each group, by its own builders and by the legs that all groups share. */
export async function reportAvailability(
  pass: Pass,
  pool: Pool,
  routers: Routers,
  groups: { pass: Pass; legs?: BuilderLegs }[],
): Promise<void> {
  const replies = pass.store.get(kinds.configMap, refIn(pool, repliesConfigMap(pool.metadata.name)));
  const vouchedAt = noteOn(replies, servingAnnotation);
  const shared = {
    routers: routers.all,
    routerProblems: routers.problems,
    serviceCut: await surveyService(pass, pool, routers),
    vouchedFor: vouchedAt !== undefined && msSince(vouchedAt, pass.now) < 3 * vouchEveryMs,
  };
  for (const {
    pass: { findings },
    legs,
  } of groups) {
    if (!legs) continue;
    const available = (findings.available = availabilityOf({ ...shared, ...legs }));
    if (available && available.status !== 'True')
      findings.problems.push({ reason: available.reason, message: available.message });
  }
}

async function surveyService(
  { client, store, memory }: Pass,
  pool: Pool,
  routers: Routers,
): Promise<Problem | undefined> {
  const { name, namespace } = pool.metadata;
  const host = store.get(kinds.service, refIn(pool, name))?.spec?.clusterIP;
  const router = routers.all.find(({ pod }) => isReady(pod));
  if (!host || !router) return undefined;
  return memory.service.cutOf({ host, port: ports.buildkit }, async (error, hasBroken) =>
    serviceCut({
      error,
      hasBroken: hasBroken && routers.all.every(({ report }) => report),
      policies: (await client.list(kinds.networkPolicy, { namespace })).items,
      routerLabels: router.pod.metadata?.labels ?? {},
    }),
  );
}
