import { z } from 'zod';
import { durationMs } from '../../api/duration.ts';
import { names, ordinalOf } from '../../api/names.ts';
import { savingOf } from '../../api/cache.ts';
import { kinds } from '../../kube/kinds.ts';
import { autoscale, withinBounds, type Demand, type Scale, type ScalingPolicy } from '../decisions/autoscaler.ts';
import { isSeenToWork } from '../decisions/availability.ts';
import { isRunning, type Router } from '../decisions/fleet.ts';
import { aboutGroup, lastStatusOf } from '../decisions/groups.ts';
import { hasClaims, isMain, type Group } from '../group.ts';
import { progressing } from '../problem.ts';
import { notes } from '../resources/metadata.ts';
import type { GroupPass } from './group-pass.ts';
import { announce, pollRouters, refIn, type Pass } from './pass.ts';
import { noteOnSettings } from './routers.ts';

const count = z.coerce.number().int().min(0);

function policyOf(group: Group): ScalingPolicy | undefined {
  const { autoscaling, builder, cache } = group.spec;
  return (
    autoscaling && {
      ...autoscaling,
      idleTimeoutMs: durationMs(autoscaling.idleTimeout),
      maxBuilds: builder.maxBuilds,
      sleepForgets: !hasClaims(group) && !savingOf(cache),
    }
  );
}

/** The autoscaler's last decision is kept on the routers' settings, so it is recorded by the write that announces it. */
export function presentScale(pass: Pass, group: Group): Scale {
  const { replicas } = group.spec;
  const policy = policyOf(group);
  if (!policy) return { awake: replicas, homes: replicas };
  const noted = (key: string): number | undefined => count.safeParse(noteOnSettings(pass, group, key)).data;
  const set = pass.store.get(kinds.statefulSet, refIn(group.pool, names.builder(group.prefix)));
  const awake = noted(notes.awake) ?? set?.spec?.replicas ?? replicas;
  return withinBounds({ awake, homes: noted(notes.homes) ?? awake }, policy);
}

export async function nextScale(pass: GroupPass, routers: Router[]): Promise<Scale> {
  const { group, scale, groupMemory: memory, now } = pass;
  const [policy, last] = [policyOf(group), lastStatusOf(group)];
  const demand = { ...demandOn(group, routers), lost: memory.writtenOff };
  // Asleep, a group whose builders do not work would pass for a sound one. Awake, it shows when they do again.
  if (!isSeenToWork(last, routers) && memory.writtenOff.length < scale.awake) demand.partial = true;
  // A build stops naming its home once that wakes, and must not lose it to a scale-in if the start is slow.
  if (demand.waiting > 0 && (last.readyReplicas ?? 0) < scale.awake) demand.partial = true;
  const decision = policy && autoscale(policy, { scale, demand, history: memory.scaling }, now.getTime());
  memory.scaling = decision?.history;
  if (!decision) return scale;

  pollRouters(pass);
  const { awake, homes } = decision.scale;
  if (awake !== scale.awake) {
    const reason = awake > scale.awake ? 'ScaledOut' : homes > awake ? 'FellAsleep' : 'ScaledIn';
    const { message } = aboutGroup(group, progressing(`going from ${scale.awake} to ${awake} builders`));
    await announce(pass, group.pool, { type: 'Normal', reason, message });
  }
  return decision.scale;
}

function demandOn(group: Group, routers: Router[]): Demand {
  const running = routers.filter(({ pod }) => isRunning(pod));
  const shares = running.flatMap(
    ({ report }) => (isMain(group) ? report?.demand : report?.groupDemand?.[group.name]) ?? [],
  );
  const wanted = shares
    .flatMap((share) => share.wanted)
    .map(ordinalOf)
    .filter(Number.isInteger);
  return {
    running: shares.reduce((sum, share) => sum + share.running, 0),
    waiting: shares.reduce((sum, share) => sum + share.waiting, 0),
    wantedOrdinal: wanted.length > 0 ? Math.max(...wanted) : undefined,
    idleMs: Math.min(...shares.map(({ idleMs }) => idleMs)),
    partial: shares.length === 0 || shares.length < running.length,
  };
}
