/** Real builds on a builder that has just lost its disk, and what saving costs the builds that are warm. */
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { savedAfter } from '../test/standalone/saves/pools.ts';
import { build as plainBuild } from '../test/support/build.ts';
import { startBuilder } from '../test/support/builder.ts';
import { newAuthority } from '../test/support/certificates.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { eventually } from '../test/support/eventually.ts';
import { mustRun } from '../test/support/process.ts';
import { startRouter } from '../test/support/router.ts';
import { figure, inTurn, publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';
import { edit, prepared, workloads as all } from './workloads.ts';
import { startWorld } from './world.ts';

const workloads = all.filter(({ name }) => (process.env.PROJECTS ?? 'go,maven').split(',').includes(name));
const [rounds, codeChanges, noChanges] = [3, 4, 12];
const samples = new Samples();
const sizes = new Map<string, string>();

for (const workload of workloads) {
  const context = tempDir();
  cpSync(join(prepared, workload.name, '0'), context, { recursive: true });
  const { key, registry, s3, build } = await startWorld(workload, context);
  const authority = await newAuthority('builders');
  const newDaemon = () => startBuilder({ authority, registries: [{ host: registry }], env: s3.env });
  let revision = 0;
  const changeCode = () => edit(join(context, workload.source), /revision \d+/, `revision ${++revision}`);
  const measure = async (name: string, endpoint) => {
    await mustRun('sync', []);
    samples.add(`${workload.title}, ${name}`, await secondsOf(() => build(endpoint)));
  };

  async function newPool(name: string, saveEvery?: string) {
    const remote = { s3: { ...s3.remote.s3, prefix: `${name}/` } };
    const cache = { mounts: { helperImage: 'busybox', saveEvery }, remote };
    const home = await newDaemon();
    const config = { stateFile: join(tempDir(), 'routes.json'), cache };
    const router = await startRouter({ builders: [home], builderAuthority: authority, config });
    /** What goes on in the background is not the client's time, but must not be the next contender's either. */
    async function rest() {
      const save = saveEvery && (await savedAfter(router, key, 600_000));
      const builds = router.logs('build').length;
      const exported = async () => (await router.metric('bkpool_remote_cache_exports_total')) >= builds;
      await eventually(exported, { timeoutMs: 600_000 });
      return save;
    }
    await build(router);
    return { name, home, router, rest, first: await rest() };
  }
  // As often as the schema allows, so that every build has a save before it.
  const [without, saving] = [await newPool('without'), await newPool('with', '1s')];
  sizes.set(
    workload.title,
    [saving.first.bytes, saving.first.storedBytes].map((bytes) => figure(bytes / 2 ** 20)).join(', '),
  );

  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < codeChanges + noChanges; turn++) {
      if (turn < codeChanges) changeCode();
      for (const { name, router, rest } of inTurn([without, saving], turn + round)) {
        await measure(`${turn < codeChanges ? 'code' : 'no change'}: ${name}`, router);
        await rest();
      }
    }

    changeCode();
    const throwAway = await newDaemon();
    await measure('throw-away', throwAway);
    await throwAway.kill();
    rmSync(throwAway.root, { recursive: true });

    const bare = await newDaemon();
    const Dockerfile = `FROM ${workload.image.name}\nRUN true\n`;
    samples.add(`${workload.title}, image`, await secondsOf(() => plainBuild(bare, { context: { Dockerfile } })));
    await bare.kill();
    rmSync(bare.root, { recursive: true });

    await saving.home.restart({ emptyCache: true });
    await measure('new builder', saving.router);
    const { durationMs } = await saving.router.logged({ message: 'cache mounts restored' }, round + 1);
    samples.add(`${workload.title}, restore`, durationMs / 1000);
    await saving.rest();
  }
  await cleanUp();
}

const of = (title: string, name: string) => samples.of(`${title}, ${name}`);
const lost = table([
  [
    'Project',
    'Mounts, and in the bucket, MiB',
    'Throw-away, s',
    'New builder, s',
    'Its restore, s',
    'The base image alone, s',
    'Speed-up',
  ],
  ...workloads.map(({ title }) => [
    ...[title, sizes.get(title)],
    ...['throw-away', 'new builder', 'restore', 'image'].map((name) => withSpread(of(title, name))),
    times(ratio(of(title, 'throw-away'), of(title, 'new builder'))),
  ]),
]);
const warm = table([
  ['Project', 'Change', 'Warm without saves, s', 'Warm with saves, s', 'Ratio'],
  ...workloads.flatMap(({ title }) =>
    ['no change', 'code'].map((change) => {
      const [without, saving] = ['without', 'with'].map((name) => of(title, `${change}: ${name}`));
      return [title, change, withSpread(without), withSpread(saving), times(ratio(saving, without))];
    }),
  ),
]);
await publish('lost-disk', `${lost}\n\n${warm}`);
