import { poolKind } from '../../api/kinds.ts';
import type { StoredPool } from '../../api/pool.ts';
import type { PoolStatus } from '../../api/pool-status.ts';
import { conditionsOf, readiness, type Verdict } from '../decisions/conditions.ts';
import { needsPerson } from '../problem.ts';
import { endpointOf } from '../resources/addresses.ts';
import { announce, type Findings, type Pass } from './pass.ts';

export async function reportPool(pass: Pass, pool: StoredPool): Promise<void> {
  const { problems, warnings, status: found } = pass.findings;
  const endpoint = endpointOf(pool);
  const verdicts: Verdict[] = [
    ...readiness(problems, `serving at ${endpoint}`),
    availability(pass.findings, pool.status),
    ...warnings.slice(0, 1).map((warning): Verdict => ({ type: 'Degraded', status: 'True', ...warning })),
  ];
  const conditions = conditionsOf(pool, verdicts, pass.now);
  const status = { ...pool.status, ...found, endpoint, conditions, observedGeneration: pool.metadata.generation };
  await pass.writer.report(poolKind, pool, status);

  for (const { type, status: holds, reason, message } of conditions) {
    const isOld = pool.status?.conditions?.some((old) => old.type === type && old.reason === reason);
    if (isOld || holds === 'False' || type === 'Reconciling' || type === 'Available') continue;
    await announce(pass, pool, { type: type === 'Ready' ? 'Normal' : 'Warning', reason, message });
  }
}

/** Unlike `Ready`, this stays true through a rollout, a wrong spec or the failure of one builder. */
function availability({ available, problems }: Findings, previous: PoolStatus | undefined): Verdict {
  const was = previous?.conditions?.some(({ type, status }) => type === 'Available' && status === 'True');
  if (available ?? was) return { type: 'Available', status: 'True', reason: 'Succeeded', message: 'builds work' };
  const { reason = 'Progressing' } = problems.find(needsPerson) ?? problems[0] ?? {};
  return { type: 'Available', status: 'False', reason, message: 'builds need a ready router and a ready builder' };
}
