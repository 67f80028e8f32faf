import { assumptions, scenario } from '../../../bench/simulator/assumptions.ts';
import { leastConnections, plainRing, roundRobin } from '../../../bench/simulator/baselines.ts';
import { pool } from '../../../bench/simulator/pool.ts';
import { simulate } from '../../../bench/simulator/simulate.ts';

test('at 70% load with daily resizes, the pool runs 95% of repeat builds warm, and beats each baseline', () => {
  const [ours, ...baselines] = [pool(), roundRobin, leastConnections, plainRing].map((policy) =>
    simulate(scenario({ days: 3 }), policy),
  );
  expect(ours.warmShare).toBeGreaterThanOrEqual(0.95);
  for (const baseline of baselines) {
    expect(baseline.builds).toBe(ours.builds);
    expect(baseline.meanTotalMs).toBeGreaterThan(ours.meanTotalMs);
  }
});

test('with room to spare and nothing to gain from warmth, a build takes its own time and no more', () => {
  const outcome = simulate(
    scenario({ builders: 3, days: 2, load: 0.2, coldFactor: 1, resizes: false }),
    leastConnections,
  );
  expect(outcome.meanTotalMs / assumptions.meanWarmMs).toBeCloseTo(1, 1);
  expect(outcome.builderHoursPerDay).toBe(3 * 24);
});
