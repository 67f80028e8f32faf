import { assumptions, day, hour, minute, prices, GiB, second, type Scenario } from './assumptions.ts';
import { Machines, type Run } from './machines.ts';
import type { Saves } from './saves.ts';
import { trace, type Build, type Moment } from './trace.ts';

/** Each second it sizes the fleet and starts builds, and gives those that it refuses. */
export type Policy = (machines: Machines) => { step(moment: Moment, ended: Run[]): Build[]; saves?: Saves };

const daysInAMonth = 30;

/** A build that loses its builder is asked for again, and its time counts from the first attempt. */
export function simulate(scenario: Scenario, policy: Policy, moments: Iterable<Moment> = trace(scenario)) {
  const machines = new Machines(scenario);
  const decider = policy(machines);
  const built = new Set<string>();
  const totals = { builds: 0, repeats: 0, warm: 0, refused: 0, waitMs: 0, totalMs: 0, poweredMs: 0 };
  const storage = { restored: 0, startedAgain: 0, volumeMs: 0, sentOnFirstDay: 0 };
  /** Lost builds, by the time at which routers will notice. */
  const unnoticed = new Map<number, Build[]>();
  let open = 0;

  function count(build: Build, startedAt: number, endedAt: number, warm: boolean, restored = false) {
    open--;
    const repeat = built.has(build.repo.key);
    built.add(build.repo.key);
    if (build.since < day) return;
    totals.builds++;
    totals.repeats += Number(repeat);
    totals.warm += Number(warm);
    storage.restored += Number(restored);
    totals.waitMs += startedAt - build.since;
    totals.totalMs += endedAt - build.since;
  }

  /** Gives the builds that are known to be lost by now. */
  function disrupt({ now, failure, spotLoss, rollout }: Moment) {
    const buildsOf = (runs: Run[]) =>
      runs.map(({ build, builder }) => ({ ...build, lost: [...(build.lost ?? []), builder] }));
    if (rollout) machines.beginRollout();
    const failed = failure ? machines.fail(failure.ordinal, failure.losesVolume, now) : [];
    const silent = spotLoss ? machines.reclaim(spotLoss.ordinal, spotLoss.hasNotice, now) : [];
    if (silent.length > 0) unnoticed.set(now + assumptions.silenceMs, buildsOf(silent));
    return [...buildsOf([...failed, ...machines.endNotices(now)]), ...(unnoticed.get(now) ?? [])];
  }

  function step(moment: Moment) {
    const { now, arrivals } = moment;
    const ended = machines.advance(now);
    for (const { build, startedAt, warm, restored } of ended) count(build, startedAt, now, warm, restored);
    storage.startedAgain += ended.filter(({ build }) => build.lost && build.since >= day).length;
    const lost = disrupt(moment);
    open += arrivals.length;
    for (const build of decider.step({ ...moment, arrivals: [...lost, ...arrivals] }, ended)) {
      // As if it then ran cold somewhere else, so that refusing never pays.
      count(build, now, now + build.warmMs * scenario.coldFactor, false);
      totals.refused += Number(build.since >= day);
    }
    machines.stopDrained(now);
  }

  let last: Moment;
  for (last of moments) {
    step(last);
    if (last.now < day) storage.sentOnFirstDay = decider.saves?.sentBytes ?? 0;
    if (last.now < day || last.now % minute !== 0) continue;
    totals.poweredMs += machines.powered * minute;
    storage.volumeMs += scenario.ephemeral ? 0 : machines.all.length * minute;
  }
  // A policy that falls behind must not gain by the builds that it never got to.
  for (let now = last.now + second; open > 0; now += second) step({ now, size: last.size, arrivals: [] });

  const days = scenario.days - 1;
  const builderHoursPerDay = totals.poweredMs / hour / days;
  const keptBytes = decider.saves?.keptBytes ?? 0;
  const storageCostPerMonth =
    (storage.volumeMs / day / days) * prices.volumeMonth + (keptBytes / GiB) * prices.bucketGiBMonth;
  return {
    builds: totals.builds,
    refused: totals.refused,
    warmShare: totals.warm / totals.repeats,
    meanWaitMs: totals.waitMs / totals.builds,
    meanTotalMs: totals.totalMs / totals.builds,
    builderHoursPerDay,
    restoredShare: storage.restored / totals.repeats,
    startedAgain: storage.startedAgain,
    costPerDay:
      builderHoursPerDay * (scenario.spot ? prices.spotHour : prices.onDemandHour) + storageCostPerMonth / daysInAMonth,
    sentBytesPerDay: ((decider.saves?.sentBytes ?? 0) - storage.sentOnFirstDay) / days,
    keptBytes,
  };
}
