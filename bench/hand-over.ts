/** Moves a cache mount of 1 GiB in 50,000 files, and copies the same files with a local tar. */
import { join } from 'node:path';
import { build } from '../test/support/build.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { buildctl } from '../test/support/clients.ts';
import { startFleet } from '../test/support/fleet.ts';
import { mustRun } from '../test/support/process.ts';
import { largeMountContext } from './large-mount.ts';
import { figure, publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';
import { childrenCpuSeconds, cpuSeconds, growthMiB } from './usage.ts';

const [rounds, context] = [3, largeMountContext()];

const config = { stateFile: join(tempDir(), 'routes.json'), cache: { mounts: { helperImage: 'busybox' } } };
const { builders, router } = await startFleet({ builders: 2, router: { config } });
const only = ({ name, address }) => router.configure({ builders: [{ name, address }] });
only(builders[0]);
await router.logged({ message: 'configuration reloaded' });
await build(router, { route: 'bench', context });

const cpuOfStages = (from, to) => ({
  Packing: childrenCpuSeconds(from.pid()),
  "The old home's daemon": cpuSeconds(from.pid()),
  'The router': cpuSeconds(router.pid()),
  "The new home's daemon": cpuSeconds(to.pid()),
  Unpacking: childrenCpuSeconds(to.pid()),
});

const samples = new Samples();
for (let round = 0; round < rounds; round++) {
  const copy = tempDir();
  await mustRun('sync', []);
  samples.add('tar', await secondsOf(() => mustRun('sh', ['-c', `tar -cC ${context}/tree . | tar -xC ${copy}`])));

  const [from, to] = [builders[round % 2], builders[(round + 1) % 2]];
  await buildctl(to, ['prune', '--all']);
  await mustRun('sync', []);
  const before = cpuOfStages(from, to);
  only(to);
  const began = await router.logged({ message: 'configuration reloaded' }, round + 2);
  const moved = router.logged({ message: 'cache mounts handed over', from: from.name }, Math.floor(round / 2) + 1);
  samples.add('growth', await growthMiB(router.pid(), () => moved));
  samples.add('hand-over', (Date.parse((await moved).timestamp) - Date.parse(began.timestamp)) / 1000);
  for (const [stage, seconds] of Object.entries(cpuOfStages(from, to))) samples.add(stage, seconds - before[stage]);
}

const [ours, tar] = [samples.of('hand-over'), samples.of('tar')];
const stages = Object.keys(cpuOfStages(builders[0], builders[1]));
const tables = [
  table([
    ['Local `tar \\| tar`, s', 'Hand-over, s', 'Ratio', "Most growth of the router's memory"],
    [withSpread(tar), withSpread(ours), times(ratio(ours, tar)), `${figure(Math.max(...samples.of('growth')))} MiB`],
  ]),
  table([
    ['', ...stages],
    ['CPU, s', ...stages.map((stage) => withSpread(samples.of(stage)))],
  ]),
];
await publish('hand-over', tables.join('\n\n'));
await cleanUp();
