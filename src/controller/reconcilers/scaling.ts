import { z } from 'zod';
import { durationMs } from '../../api/duration.ts';
import { names, ordinalOf } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { kinds } from '../../kube/kinds.ts';
import { autoscale, withinBounds, type Demand, type Scale, type ScalingPolicy } from '../decisions/autoscaler.ts';
import { holds } from '../decisions/conditions.ts';
import { isRunning, type Router } from '../decisions/fleet.ts';
import { notes } from '../resources/metadata.ts';
import { announce, pollRouters, refIn, type Pass } from './pass.ts';
import { noteOnSettings } from './routers.ts';

const count = z.coerce.number().int().min(0);

function policyOf({ spec: { autoscaling, builder } }: Pool): ScalingPolicy | undefined {
  return (
    autoscaling && { ...autoscaling, idleTimeoutMs: durationMs(autoscaling.idleTimeout), maxBuilds: builder.maxBuilds }
  );
}

/** The autoscaler's last decision is kept on the routers' settings, so it is recorded by the write that announces it. */
export function presentScale(pass: Pass, pool: Pool): Scale {
  const { replicas } = pool.spec;
  const policy = policyOf(pool);
  if (!policy) return { awake: replicas, homes: replicas };
  const noted = (key: string): number | undefined => count.safeParse(noteOnSettings(pass, pool, key)).data;
  const set = pass.store.get(kinds.statefulSet, refIn(pool, names.builder(pool.metadata.name)));
  const awake = noted(notes.awake) ?? set?.spec?.replicas ?? replicas;
  return withinBounds({ awake, homes: noted(notes.homes) ?? awake }, policy);
}

export async function nextScale(pass: Pass, pool: Pool, scale: Scale, routers: Router[]): Promise<Scale> {
  const { memory, now } = pass;
  const policy = policyOf(pool);
  const demand = { ...demandOf(routers), lost: memory.writtenOff };
  // Asleep, a pool whose builders do not work would pass for a sound one. Awake, it shows when they do again.
  const works = holds(pool, 'Available') && pool.status?.builders?.some(({ state }) => state === 'Ready');
  if (!works && memory.writtenOff.length < scale.awake) demand.partial = true;
  // A build stops naming its home once that wakes, and must not lose it to a scale-in if the start is slow.
  if (demand.waiting > 0 && (pool.status?.readyReplicas ?? 0) < scale.awake) demand.partial = true;
  const decision = policy && autoscale(policy, { scale, demand, history: memory.scaling }, now.getTime());
  memory.scaling = decision?.history;
  if (!decision) return scale;

  pollRouters(pass);
  const { awake, homes } = decision.scale;
  if (awake !== scale.awake) {
    const reason = awake > scale.awake ? 'ScaledOut' : homes > awake ? 'FellAsleep' : 'ScaledIn';
    await announce(pass, pool, { type: 'Normal', reason, message: `going from ${scale.awake} to ${awake} builders` });
  }
  return decision.scale;
}

function demandOf(routers: Router[]): Demand {
  const running = routers.filter(({ pod }) => isRunning(pod));
  const shares = running.flatMap(({ report }) => report?.demand ?? []);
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
