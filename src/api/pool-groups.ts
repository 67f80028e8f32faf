/** A pool's groups, each with all that it takes from the main one. */
import { z } from 'zod';
import { withoutRights } from './buildkitd.ts';
import { inheritedCache } from './cache.ts';
import { groupFields, mainGroup } from './group.ts';
import { groupSpecSchema, type GroupSpec, type PoolSpec, type poolSpecSchema } from './pool-spec.ts';

/** A group with nothing left to inherit. The controller keeps each group's last valid one. */
export const groupRecordSchema = z.object({ ...groupFields, allowEgress: z.boolean(), spec: groupSpecSchema });
export type GroupDescription = z.output<typeof groupRecordSchema>;

type Overrides = NonNullable<PoolSpec['groups']>[number];

/** The main group comes first. */
export function groupsIn(pool: PoolSpec): [GroupDescription, ...GroupDescription[]] {
  const { replicas, autoscaling, storage, builder, buildkitd, cache, groups = [] } = pool;
  const main = { replicas, autoscaling, storage, builder, buildkitd, cache };
  const others = groups.map((group) => {
    const { name, trust, warmFromTrusted, allowEgress } = group;
    const spec = inherit(trust === 'Trusted' ? main : harmlessPartOf(main), group);
    return { name, trust, warmFromTrusted, allowEgress, spec };
  });
  return [{ name: mainGroup, trust: 'Trusted', warmFromTrusted: false, allowEgress: true, spec: main }, ...others];
}

type StoredSpec = z.input<typeof poolSpecSchema>;

/** One field that every group inherits, from a spec that may be wrong elsewhere. Absent where the default holds. */
export function settingOf<Value>(
  pool: StoredSpec,
  group: string,
  read: (spec: StoredSpec | NonNullable<StoredSpec['groups']>[number]) => Value | undefined,
): Value | undefined {
  return read(pool.groups?.find(({ name }) => name === group) ?? pool) ?? read(pool);
}

/** Labels and annotations count as rights, since cloud identities and network policies go by them. */
function harmlessPartOf(main: GroupSpec): GroupSpec {
  const rights = ['serviceAccountName', 'env', 'envFrom', 'podAnnotations', 'podLabels'];
  const builder = Object.fromEntries(Object.entries(main.builder).filter(([field]) => !rights.includes(field)));
  return {
    ...main,
    builder: builder as GroupSpec['builder'],
    buildkitd: { ...main.buildkitd, entitlements: [], extraConfig: withoutRights(main.buildkitd.extraConfig) },
  };
}

/** Field by field. A list, a map or an object within one of these is the group's or the main group's, whole. */
function inherit(main: GroupSpec, group: Overrides): GroupSpec {
  const isTooMuch = group.trust === 'Untrusted' && main.builder.security === 'Privileged';
  const security = group.builder?.security ?? (isTooMuch ? 'Rootless' : main.builder.security);
  // BuildKit's rootless image works in no other mode, and its plain one not in that mode.
  const image = (security === 'Rootless') === (main.builder.security === 'Rootless') ? main.builder.image : undefined;
  const own = group.autoscaling;
  const minReplicas = own && Math.min(main.autoscaling?.minReplicas ?? 0, own.maxReplicas);
  return groupSpecSchema.parse({
    replicas: group.replicas ?? main.replicas,
    autoscaling: own ? { ...main.autoscaling, minReplicas, ...own } : main.autoscaling,
    storage: { ...main.storage, ...group.storage },
    builder: { ...main.builder, security, image, ...group.builder },
    buildkitd: { ...main.buildkitd, ...group.buildkitd },
    cache: inheritedCache(main.cache, group),
  });
}
