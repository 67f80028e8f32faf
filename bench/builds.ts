/** Real builds, on the pool and on what people would otherwise use. */
import { copyFileSync, cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFiles } from '../test/support/build.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { mustRun } from '../test/support/process.ts';
import { chart } from './chart.ts';
import { startContenders } from './contenders.ts';
import { inTurn, median, publish, ratio, Samples, table, times, withSpread } from './report.ts';
import { edit, prepared, workloads as all } from './workloads.ts';
import { startWorld } from './world.ts';

const workloads = all.filter(({ name }) => (process.env.PROJECTS ?? name).split(',').includes(name));
const cases = { same: 'no change', code: 'code', packages: 'code and packages', moved: 'code, on another builder' };
const names = ['throw-away', 'registry cache', 'round robin', 'always warm', 'pool', 'pool with S3'];
const warmOnes = names.slice(3);
const samples = new Samples();

for (const workload of workloads) {
  const context = tempDir();
  cpSync(join(prepared, workload.name, '0'), context, { recursive: true });
  const contenders = await startContenders(await startWorld(workload, context));
  let [revision, turn] = [0, 0];
  const changeCode = () => edit(join(context, workload.source), /revision \d+/, `revision ${++revision}`);

  async function measure(change: string, chosen: string[]) {
    for (const contender of inTurn(
      contenders.filter(({ name }) => chosen.includes(name)),
      turn++,
    )) {
      if (change === cases.moved) await contender.move();
      await mustRun('sync', []);
      samples.add(`${workload.title}, ${change}: ${contender.name}`, await contender.build());
    }
  }

  for (const round of workload.additions.keys()) {
    // The warm ones differ by little, so they need more samples.
    for (const chosen of [warmOnes, warmOnes, names]) {
      changeCode();
      await measure(cases.code, chosen);
    }
    await measure(cases.same, names.slice(1));
    // These are short, and differ by less than they scatter. Round robin would only be warmed by more of them.
    for (let again = 0; again < 24; again++) await measure(cases.same, warmOnes);

    const next = join(prepared, workload.name, String(round + 1));
    for (const file of Object.keys(readFiles(next))) {
      if (!readFileSync(join(next, file)).equals(readFileSync(join(context, file))))
        copyFileSync(join(next, file), join(context, file));
    }
    changeCode();
    await measure(cases.packages, names.slice(1));

    changeCode();
    await measure(cases.moved, names.slice(4));
  }
  await cleanUp();
}

/** A builder that is thrown away is always another builder, and with no cache at all, the change makes no difference. */
function samplesOf(title: string, change: string, name: string) {
  const measured = name === 'throw-away' || (name === 'registry cache' && change === cases.moved) ? cases.code : change;
  return samples.of(`${title}, ${measured}: ${name}`);
}
const rows = workloads.flatMap(({ title }) =>
  Object.values(cases).map((change) => ({ title, change, of: (name) => samplesOf(title, change, name) })),
);
const cell = (values: number[]) => (values.length > 0 ? withSpread(values) : '');

const seconds = table([
  ['Project', 'Change', ...names],
  ...rows.map(({ title, change, of }) => [title, change, ...names.map((name) => cell(of(name)))]),
]);
const ratios = table([
  ['Project', 'Change', 'Throw-away ÷ pool', 'Pool ÷ always warm', 'Pool with S3 ÷ always warm'],
  ...rows.map(({ title, change, of }) => {
    const limit = samplesOf(title, change === cases.moved ? cases.code : change, 'always warm');
    return [
      title,
      change,
      ...[
        [of('throw-away'), of('pool')],
        [of('pool'), limit],
        [of('pool with S3'), limit],
      ].map((pair) => times(ratio(...pair))),
    ];
  }),
]);
await publish('builds', `![Seconds to build and push after a code change](performance.svg)\n\n${seconds}\n\n${ratios}`);

const charted = rows.filter(({ change }) => change === cases.code);
const groups = charted.map(({ title, of }) => ({
  title,
  bars: names.map((name) => ({ name, value: median(of(name)), ours: name.startsWith('pool') })),
}));
writeFileSync(
  new URL('../docs/performance.svg', import.meta.url),
  chart('Seconds to build and push after a code change', groups),
);
