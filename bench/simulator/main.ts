/** Prints the tables of docs/simulation.md. With arguments, only the scenarios whose names hold one of them, or `storage`. */
import { scenario, second } from './assumptions.ts';
import { leastConnections, plainRing, roundRobin } from './baselines.ts';
import { pool } from './pool.ts';
import { simulate } from './simulate.ts';
import { printStorage } from './storage.ts';
import { percent, row, whole } from './table.ts';

const compared = {
  pool: pool(),
  'round robin': roundRobin,
  'least connections': leastConnections,
  'plain ring': plainRing,
};
const withHandOver = { 'pool, hand-over': pool({ handOver: true }), ...compared };

const experiments = [
  ['3 builders', { builders: 3, days: 11 }, withHandOver],
  ['10 builders', { builders: 10 }, withHandOver],
  ['50 builders', { builders: 50, days: 5 }, withHandOver],
  ['500 builders', { builders: 500, days: 4 }, withHandOver],
  ['monorepo', { monorepoShare: 0.4 }, compared],
  ['light load', { load: 0.3 }, compared],
  ['cheap cold builds', { coldFactor: 1.3 }, compared],
  [
    'idle nights',
    { nightLoad: 0, resizes: false },
    {
      'pool, autoscaling': pool({ autoscaling: true }),
      'pool, autoscaling, hand-over': pool({ autoscaling: true, handOver: true }),
      ...compared,
    },
  ],
] as const;

const wanted = process.argv.slice(2);
const isWanted = (name: string) => wanted.length === 0 || wanted.some((part) => name.includes(part));
const chosen = experiments.filter(([name]) => isWanted(name));

if (chosen.length > 0) {
  row('Scenario', 'Policy', 'Warm', 'Wait, s', 'Wait and build, s', 'Refused', 'Builder hours a day');
  row('---', '---', ...Array(5).fill('---:'));
}
for (const [name, settings, policies] of chosen) {
  for (const [label, policy] of Object.entries(policies)) {
    const { warmShare, meanWaitMs, meanTotalMs, refused, builds, builderHoursPerDay } = simulate(
      scenario(settings),
      policy,
    );
    row(
      name,
      label,
      percent(warmShare),
      whole(meanWaitMs / second),
      whole(meanTotalMs / second),
      refused && percent(refused / builds),
      whole(builderHoursPerDay),
    );
  }
}
if (isWanted('storage')) printStorage();
