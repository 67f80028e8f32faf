import type { V1LabelSelector, V1ObjectMeta, V1PodDisruptionBudget } from '@kubernetes/client-node';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { groupLabel } from '../../api/router-contract.ts';
import { isMain, type Group } from '../group.ts';
import { builderMetadata, builderSelector, childMetadata, selectorOf } from './metadata.ts';

export const routerBudget = (pool: Pool): V1PodDisruptionBudget =>
  budget(
    childMetadata(pool, 'router', names.router(pool.metadata.name)),
    { matchLabels: selectorOf(pool, 'router') },
    1,
  );

/** Pods that are `lost` would use up the budget for as long as their node is away, and block the drain of any other. */
export function builderBudget(group: Group, { lost, alone }: { lost: number; alone: boolean }): V1PodDisruptionBudget {
  // The main group's labels are on every group's pods, and a pod that two budgets select cannot be evicted at all.
  const matchExpressions = isMain(group) && !alone ? [{ key: groupLabel, operator: 'DoesNotExist' }] : undefined;
  return budget(builderMetadata(group), { matchLabels: builderSelector(group), matchExpressions }, 1 + lost);
}

const budget = (metadata: V1ObjectMeta, selector: V1LabelSelector, maxUnavailable: number): V1PodDisruptionBudget => ({
  metadata,
  // A broken pod must not hold up the drain of its node.
  spec: { selector, maxUnavailable, unhealthyPodEvictionPolicy: 'AlwaysAllow' },
});
