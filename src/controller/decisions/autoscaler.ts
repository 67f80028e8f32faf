/** How many builders a pool needs. It grows at once, shrinks slowly, and goes to sleep in one step. */

export interface ScalingPolicy {
  minReplicas: number;
  maxReplicas: number;
  idleTimeoutMs: number;
  maxBuilds: number;
  /** A builder that sleeps loses its cache mounts for good. */
  sleepForgets?: boolean;
}

export interface Scale {
  /** Builders below this ordinal run. */
  awake: number;
  /** Builders below this ordinal are homes to repos. Those that do not run are asleep. */
  homes: number;
}

/** Summed over the routers. */
export interface Demand {
  running: number;
  waiting: number;
  /** The highest ordinal of a sleeping or waking builder that a build waits for. */
  wantedOrdinal?: number;
  /** Since the last build ended. */
  idleMs: number;
  /** Some router did not answer, so there may be more. */
  partial: boolean;
  /** The ordinals of builders that cannot start, and so carry none of it. */
  lost?: number[];
}

/** Forgetting this only puts off the next scale-in. */
export interface ScalingHistory {
  /** The needs of the last `idleTimeout` that no later one has reached: the highest first. */
  peaks: { builders: number; at: number }[];
  changedAt: number;
}

/** Room for the builds that arrive while another builder starts. */
const targetLoad = 0.7;
/** One builder a minute at the default timeout, so that the others warm to its repos before the next one goes. */
const stepsPerTimeout = 15;

export function withinBounds({ awake, homes }: Scale, { minReplicas, maxReplicas }: ScalingPolicy): Scale {
  const bounded = Math.min(Math.max(awake, minReplicas), maxReplicas);
  return { awake: bounded, homes: Math.min(Math.max(homes, bounded), maxReplicas) };
}

/** `now` is in milliseconds, on any clock. Pass the history that the last call gave, or none at first. */
export function autoscale(
  policy: ScalingPolicy,
  { scale, demand, history }: { scale: Scale; demand: Demand; history?: ScalingHistory },
  now: number,
): { scale: Scale; history: ScalingHistory } {
  const current = withinBounds(scale, policy);
  const past = history ?? { peaks: [{ builders: current.awake, at: now }], changedAt: now };
  const needed = Math.max(buildersFor(demand, policy), demand.partial ? current.awake : 0);
  const earlier = past.peaks.filter(({ builders, at }) => builders > needed && now - at < policy.idleTimeoutMs);
  const peaks = [...earlier, { builders: needed, at: now }];

  const next = withinBounds(decide(policy, current, demand, { ...past, peaks }, now), policy);
  return { scale: next, history: { peaks, changedAt: next.awake === current.awake ? past.changedAt : now } };
}

function buildersFor(
  { running, waiting, wantedOrdinal = -1, lost = [] }: Demand,
  { maxBuilds }: ScalingPolicy,
): number {
  const builds = running + waiting;
  // Never more builders than builds, which the headroom alone would ask for at maxBuilds: 1.
  const forLoad = Math.min(builds, Math.ceil(builds / (maxBuilds * targetLoad)));
  const pastTheLost = lost
    .toSorted((a, b) => a - b)
    .reduce((count, ordinal) => count + Number(ordinal < count), forLoad);
  return Math.max(pastTheLost, wantedOrdinal + 1);
}

/** Where a home would wake empty, its repos are better off on the builders that stay, with their mounts handed over. */
const asleep = ({ sleepForgets, minReplicas }: ScalingPolicy, { homes }: Scale): Scale => ({
  awake: minReplicas,
  homes: sleepForgets && minReplicas > 0 ? minReplicas : homes,
});

function decide(policy: ScalingPolicy, scale: Scale, demand: Demand, history: ScalingHistory, now: number): Scale {
  const { awake, homes } = scale;
  const needed = history.peaks.at(-1)?.builders ?? 0;
  if (needed > awake) return { awake: needed, homes };
  if (demand.partial) return scale;

  // With no work at all, builders are not taken one by one: that would cost their repos the homes that sleep keeps.
  if (demand.running + demand.waiting === 0)
    return demand.idleMs >= policy.idleTimeoutMs ? asleep(policy, scale) : scale;

  const peak = Math.max(history.peaks[0]?.builders ?? 0, policy.minReplicas);
  const hasRested = now - history.changedAt >= policy.idleTimeoutMs / stepsPerTimeout;
  return peak < awake && hasRested ? { awake: awake - 1, homes: awake - 1 } : scale;
}
