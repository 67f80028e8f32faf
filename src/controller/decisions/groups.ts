/** How one group's affairs read in the status of its pool. */
import { mainGroup } from '../../api/group.ts';
import type { GroupSpec } from '../../api/pool-spec.ts';
import type { BuilderRow, GroupFigures } from '../../api/pool-status.ts';
import { isMain, type Group } from '../group.ts';
import type { Problem } from '../problem.ts';
import { holds } from './conditions.ts';

const groupField = /\bspec\.(?=replicas|autoscaling|storage|builder|buildkitd|cache)/g;

/** Messages are written for the main group. Another is named, and its remedies are fields of its own. */
export function aboutGroup(group: Group, { reason, message }: Problem): Problem {
  if (isMain(group)) return { reason, message };
  return { reason, message: `group ${group.name}: ${message.replace(groupField, `spec.groups[${group.name}].`)}` };
}

export interface LastStatus extends GroupFigures {
  available: 'True' | 'False' | 'Unknown';
  builders: BuilderRow[];
}

/** What the pool's status says of a group so far. */
export function lastStatusOf(group: Group): LastStatus {
  const { status } = group.pool;
  const builders = status?.builders?.filter((row) => (row.group ?? mainGroup) === group.name) ?? [];
  const row = status?.groups?.find(({ name, trust }) => name === group.name && trust === group.trust);
  const { replicas, readyReplicas, volumeSize, architectures } = (isMain(group) ? status : row) ?? {};
  const ofPool = isMain(group) && holds(group.pool, 'Available') ? 'True' : 'False';
  return { available: row?.available ?? ofPool, replicas, readyReplicas, volumeSize, architectures, builders };
}

/** Admission cannot see this for a field that may be inherited. */
export function changedArchitecture(group: Group, last: GroupSpec): Problem | undefined {
  const [was, asked] = [last.builder.architecture, group.spec.builder.architecture];
  const allowed = was ? [was] : lastStatusOf(group).architectures;
  if (was === asked || !allowed || allowed.includes(asked ?? '')) return undefined;
  const message = `spec.builder.architecture: must stay ${allowed.join(' or ')}, since the caches hold one architecture; for another, make another group`;
  return { reason: 'InvalidSpec', message };
}
