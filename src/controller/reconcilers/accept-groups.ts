/** Which groups a pool has: those of its spec, and those that have left the spec but still have objects. */
import { groupRecordSchema, groupsIn, type GroupDescription } from '../../api/pool-groups.ts';
import { idOfGroup, type GroupIdentity } from '../../api/group.ts';
import { names } from '../../api/names.ts';
import { groupOf } from '../../api/pod-state.ts';
import type { Pool, StoredPool } from '../../api/pool.ts';
import { groupSpecSchema } from '../../api/pool-spec.ts';
import { kinds } from '../../kube/kinds.ts';
import { aboutGroup, changedArchitecture } from '../decisions/groups.ts';
import { groupIn, isMain, type Group } from '../group.ts';
import { problemOf } from '../problem.ts';
import { digestOf, jsonNoteOn, notes } from '../resources/metadata.ts';
import { isOf } from './group-pass.ts';
import { refIn, type Pass } from './pass.ts';
import { objectsOfGroups } from './retire-group.ts';
import { whyUnfit } from './spec.ts';

/** The main group comes first. `pool` has the accepted spec, which may be older than the stored one. */
export async function acceptGroups(pass: Pass, pool: Pool, stored: StoredPool): Promise<[Group, ...Group[]]> {
  const [main, ...listed] = groupsIn(pool.spec);
  const unlisted = presentGroups(pass, pool)
    .filter((present) => !listed.some((one) => idOfGroup(one) === idOfGroup(present)))
    .map((present) => asItWas(pass, pool, present, stored));

  const accepted: Group[] = [];
  for (const description of listed) {
    if (unlisted.some(({ name }) => name === description.name)) continue;
    const group = await accept(pass, groupIn(pool, description));
    if (group) accepted.push(group);
  }
  const groups: [Group, ...Group[]] = [groupIn(pool, main), ...accepted, ...unlisted];
  for (const id of pass.memory.groups.keys()) {
    if (!groups.some((group) => idOfGroup(group) === id)) pass.memory.groups.delete(id);
  }
  return groups;
}

function presentGroups(pass: Pass, pool: Pool): GroupIdentity[] {
  const all = objectsOfGroups(pass, pool).map(([, object]) => groupOf(object));
  return [...new Map(all.map((group) => [group.name, group])).values()].filter((group) => !isMain(group));
}

/** While its spec is wrong, a group goes on with the last one that was right. A new one is not made until then. */
async function accept(pass: Pass, group: Group): Promise<Group | undefined> {
  const last = recordOf(pass, group);
  if (last && digestOf(last.spec) === digestOf(group.spec)) return group;
  const problem = (last && changedArchitecture(group, last.spec)) ?? (await whyUnfit(pass, group).catch(problemOf));
  if (!problem) return group;
  pass.findings.problems.push(aboutGroup(group, problem));
  return last && { ...group, spec: last.spec };
}

/** Without its record, a group gets the defaults, which keep its volumes. */
function asItWas(pass: Pass, pool: Pool, identity: GroupIdentity, stored: StoredPool): Group {
  const blank = { ...identity, warmFromTrusted: false, allowEgress: true, spec: groupSpecSchema.parse({}) };
  const last = recordOf(pass, groupIn(pool, blank)) ?? blank;
  const isListed = stored.spec.groups?.some(
    ({ name, trust = 'Trusted' }) => name === identity.name && trust === identity.trust,
  );
  if (isListed) return groupIn(pool, last);
  return groupIn(pool, { ...last, spec: { ...last.spec, replicas: 0, autoscaling: undefined } }, { leaving: true });
}

function recordOf({ store }: Pass, group: Group): GroupDescription | undefined {
  const configMap = store.get(kinds.configMap, refIn(group.pool, names.builder(group.prefix)));
  const record = groupRecordSchema.safeParse(jsonNoteOn(configMap, notes.acceptedSpec)).data;
  return configMap && isOf(group, configMap) && record?.name === group.name ? record : undefined;
}
