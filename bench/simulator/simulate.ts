import { day, hour, minute, second, type Scenario } from './assumptions.ts';
import { Machines } from './machines.ts';
import { trace, type Build, type Moment } from './trace.ts';

/** Each second it sizes the fleet and starts builds, and gives those that it refuses. */
export type Policy = (machines: Machines) => { step(moment: Moment): Build[] };

/** A build that a failure kills is asked for again at once, and its time counts from the first attempt. */
export function simulate(scenario: Scenario, policy: Policy) {
  const machines = new Machines(scenario);
  const decider = policy(machines);
  const built = new Set<string>();
  const totals = { builds: 0, repeats: 0, warm: 0, refused: 0, waitMs: 0, totalMs: 0, poweredMs: 0 };
  let open = 0;

  function count(build: Build, startedAt: number, endedAt: number, warm: boolean) {
    open--;
    const repeat = built.has(build.repo.key);
    built.add(build.repo.key);
    if (build.since < day) return;
    totals.builds++;
    totals.repeats += Number(repeat);
    totals.warm += Number(warm);
    totals.waitMs += startedAt - build.since;
    totals.totalMs += endedAt - build.since;
  }

  function step(moment: Moment) {
    const { now, failure, arrivals } = moment;
    for (const { build, startedAt, warm } of machines.advance(now)) count(build, startedAt, now, warm);
    const lost = failure ? machines.fail(failure.ordinal, failure.losesVolume, now).map(({ build }) => build) : [];
    open += arrivals.length;
    for (const build of decider.step({ ...moment, arrivals: [...lost, ...arrivals] })) {
      // As if it then ran cold somewhere else, so that refusing never pays.
      count(build, now, now + build.warmMs * scenario.coldFactor, false);
      totals.refused += Number(build.since >= day);
    }
  }

  let last: Moment;
  for (last of trace(scenario)) {
    step(last);
    if (last.now >= day && last.now % minute === 0) totals.poweredMs += machines.powered * minute;
  }
  // A policy that falls behind must not gain by the builds that it never got to.
  for (let now = last.now + second; open > 0; now += second) step({ now, size: last.size, arrivals: [] });

  return {
    builds: totals.builds,
    refused: totals.refused,
    warmShare: totals.warm / totals.repeats,
    meanWaitMs: totals.waitMs / totals.builds,
    meanTotalMs: totals.totalMs / totals.builds,
    builderHoursPerDay: totals.poweredMs / hour / (scenario.days - 1),
  };
}
