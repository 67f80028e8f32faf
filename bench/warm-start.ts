/** A pull request's first build of the Go service, on an untrusted builder that has never seen it. */
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { startBuilder } from '../test/support/builder.ts';
import { newAuthority } from '../test/support/certificates.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { mustRun } from '../test/support/process.ts';
import { startRouter } from '../test/support/router.ts';
import { publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';
import { edit, prepared, workloads } from './workloads.ts';
import { startWorld } from './world.ts';

const rounds = 5;
const go = workloads.find(({ name }) => name === 'go');
const context = tempDir();
cpSync(join(prepared, 'go/0'), context, { recursive: true });
const { registry, build } = await startWorld(go, context);
const [authority, builderAuthority] = await Promise.all([newAuthority('clients'), newAuthority('builders')]);
const newBuilder = (name: string, group?: string) =>
  startBuilder({ name, group, authority: builderAuthority, registries: [{ host: registry }] });
const trusted = await newBuilder('trusted');
const samples = new Samples();
let revision = 0;

async function buildChange(endpoint, name: string) {
  edit(join(context, go.source), /revision \d+/, `revision ${++revision}`);
  await mustRun('sync', []);
  samples.add(name, await secondsOf(() => build(endpoint)));
}

/** Every file of every layer, cache mount and blob. The databases beside them note when each was last read. */
async function trustedFiles() {
  const list = `find */snapshots/snapshots */content/blobs -type f -printf '%p %m %U %G %T@\\n' -exec sha256sum {} +`;
  return new Set((await mustRun('sh', ['-c', list], { cwd: trusted.root })).stdout.split('\n'));
}

/** With a new untrusted builder, and right after a trusted build. */
async function inNewPool(warmFromTrusted: boolean, task: (router, fork) => Promise<void>) {
  const untrusted = await newBuilder('untrusted', 'prs');
  const config = {
    stateFile: join(tempDir(), 'routes.json'),
    cache: { mounts: { helperImage: 'busybox' } },
    groups: [{ name: 'prs', trust: 'Untrusted', warmFromTrusted }],
    clients: [{ name: 'fork', trust: 'Untrusted' }],
  };
  const router = await startRouter({ builders: [trusted, untrusted], authority, builderAuthority, config });
  await buildChange(router, `A trusted build, with the option ${warmFromTrusted ? 'on' : 'off'}`);
  await task(router, await router.as('fork'));
  await router.kill('SIGTERM');
  await untrusted.kill();
}

const [first, atOnce, cold, warm] = [
  'The first one, once the copy is complete',
  'The first one, begun as the copy begins',
  'The first one, with the option off',
  'A warm build of a pull request',
];
const copied = (router) => router.logged({ message: 'layers copied for untrusted builds' });

await build(trusted);
for (let round = 0; round < rounds; round++) {
  await inNewPool(true, async (router, fork) => {
    samples.add('copy', await secondsOf(() => copied(router)));
    const before = await trustedFiles();
    await buildChange(fork, first);
    for (let again = 0; again < 3; again++) await buildChange(fork, warm);
    const after = await trustedFiles();
    const changed = [...before.symmetricDifference(after)];
    if (changed.length > 0) throw new Error(`the trusted builder's files have changed:\n${changed.join('\n')}`);
  });
  await inNewPool(true, (_, fork) => buildChange(fork, atOnce));
  await inNewPool(false, (_, fork) => buildChange(fork, cold));
}
await cleanUp();

const rows = [warm, first, atOnce, cold, ...['off', 'on'].map((state) => `A trusted build, with the option ${state}`)];
await publish(
  'warm-start',
  `${table([
    ['Build', 'Seconds', '÷ warm'],
    ...rows.map((name) => [name, withSpread(samples.of(name)), times(ratio(samples.of(name), samples.of(warm)))]),
  ])}\n\nThe copy was complete ${withSpread(samples.of('copy'))} seconds after the trusted build.`,
);
