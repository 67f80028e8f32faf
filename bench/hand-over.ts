/** Moves a cache mount of 1 GiB in 50,000 files, and copies the same files with a local tar. */
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from '../test/support/build.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { buildctl } from '../test/support/clients.ts';
import { startFleet } from '../test/support/fleet.ts';
import { mustRun } from '../test/support/process.ts';
import { figure, publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';
import { growthMiB } from './usage.ts';

const [rounds, files, perDirectory] = [3, 50_000, 25];

const context = tempDir({
  Dockerfile: 'FROM busybox\nRUN --mount=target=/context --mount=type=cache,target=/c cp -a /context/tree /c\n',
});
for (let index = 0; index < files; index++) {
  const directory = join(context, 'tree', `package-${Math.floor(index / perDirectory)}`);
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, `file-${index}`), randomBytes(Math.ceil(2 ** 30 / files)));
}

const config = { stateFile: join(tempDir(), 'routes.json'), cache: { mounts: { helperImage: 'busybox' } } };
const { builders, router } = await startFleet({ builders: 2, router: { config } });
const only = ({ name, address }) => router.configure({ builders: [{ name, address }] });
only(builders[0]);
await router.logged({ message: 'configuration reloaded' });
await build(router, { route: 'bench', context });

const samples = new Samples();
for (let round = 0; round < rounds; round++) {
  const copy = tempDir();
  await mustRun('sync', []);
  samples.add('tar', await secondsOf(() => mustRun('sh', ['-c', `tar -cC ${context}/tree . | tar -xC ${copy}`])));

  const [from, to] = [builders[round % 2], builders[(round + 1) % 2]];
  await buildctl(to, ['prune', '--all']);
  await mustRun('sync', []);
  only(to);
  const began = await router.logged({ message: 'configuration reloaded' }, round + 2);
  const moved = router.logged({ message: 'cache mounts handed over', from: from.name }, Math.floor(round / 2) + 1);
  samples.add('growth', await growthMiB(router.pid(), () => moved));
  samples.add('hand-over', (Date.parse((await moved).timestamp) - Date.parse(began.timestamp)) / 1000);
}

const [ours, tar] = [samples.of('hand-over'), samples.of('tar')];
await publish(
  'hand-over',
  table([
    ['Local `tar \\| tar`, s', 'Hand-over, s', 'Ratio', "Most growth of the router's memory"],
    [withSpread(tar), withSpread(ours), times(ratio(ours, tar)), `${figure(Math.max(...samples.of('growth')))} MiB`],
  ]),
);
await cleanUp();
