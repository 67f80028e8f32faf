import type { Condition } from '../../api/conditions.ts';
import type { Resource } from '../../api/schema.ts';
import { needsPerson, type Problem } from '../problem.ts';

export type Verdict = Problem & Pick<Condition, 'type' | 'status'>;

const maxMessageLength = 2000;

/** The kstatus conditions. `Stalled` and `Reconciling` exclude each other, and are absent rather than false. */
export function readiness(problems: Problem[], success: string): Verdict[] {
  const stall = problems.find(needsPerson);
  const problem = stall ?? problems[0];
  if (!problem) return [{ type: 'Ready', status: 'True', reason: 'Succeeded', message: success }];
  return [
    { type: 'Ready', status: 'False', ...problem },
    { type: stall ? 'Stalled' : 'Reconciling', status: 'True', ...problem },
  ];
}

export const holds = ({ status }: { status?: { conditions?: Condition[] } }, type: Condition['type']): boolean =>
  status?.conditions?.some((condition) => condition.type === type && condition.status === 'True') ?? false;

export function conditionsOf(
  { metadata, status }: Resource<unknown, { conditions?: Condition[] }>,
  verdicts: Verdict[],
  now: Date,
): Condition[] {
  return verdicts.map((verdict) => {
    const unchanged = status?.conditions?.find((old) => old.type === verdict.type && old.status === verdict.status);
    return {
      ...verdict,
      message: verdict.message.slice(0, maxMessageLength),
      observedGeneration: metadata.generation,
      lastTransitionTime: unchanged?.lastTransitionTime ?? now.toISOString().replace(/\.\d+/, ''),
    };
  });
}
