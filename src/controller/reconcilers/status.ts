import { poolKind } from '../../api/kinds.ts';
import type { StoredPool } from '../../api/pool.ts';
import { conditionsOf, holds, readiness, type Verdict } from '../decisions/conditions.ts';
import { needsPerson, progressing } from '../problem.ts';
import { endpointOf } from '../resources/addresses.ts';
import { announce, type Findings, type Pass } from './pass.ts';

export async function reportPool(pass: Pass, pool: StoredPool): Promise<void> {
  const { problems, warnings, status: found } = pass.findings;
  const endpoint = endpointOf(pool);
  const verdicts: Verdict[] = [
    ...readiness(problems, `serving at ${endpoint}`),
    availability(pass.findings, pool),
    ...[...warnings, ...pass.writer.warnings]
      .slice(0, 1)
      .map((warning): Verdict => ({ type: 'Degraded', status: 'True', ...warning })),
  ];
  const conditions = conditionsOf(pool, verdicts, pass.now);
  const status = { ...pool.status, ...found, endpoint, conditions, observedGeneration: pool.metadata.generation };
  await pass.writer.report(poolKind, pool, status);

  for (const { type, status: value, reason, message } of conditions) {
    const isOld = pool.status?.conditions?.some((old) => old.type === type && old.reason === reason);
    if (isOld || value === 'False' || type === 'Reconciling' || type === 'Available') continue;
    await announce(pass, pool, { type: type === 'Ready' ? 'Normal' : 'Warning', reason, message });
  }
}

/** Unlike `Ready`, this stays true through a rollout, a wrong spec or the failure of one builder. */
function availability({ available, problems }: Findings, pool: StoredPool): Verdict {
  if (available?.status === 'True' || (!available && holds(pool, 'Available')))
    return { type: 'Available', status: 'True', reason: 'Succeeded', message: 'builds work' };
  const cause = problems.find(needsPerson) ?? problems[0] ?? progressing('waiting for the routers to answer');
  return { type: 'Available', status: 'False', ...cause, ...available };
}
