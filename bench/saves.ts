/** What it takes to save and restore a cache mount of 1 GiB in 50,000 files, with the store behind the shaped link. */
import { inMount, loseDisk, MiB, savedAfter, startPool } from '../test/standalone/saves/pools.ts';
import { build } from '../test/support/build.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { startS3 } from '../test/support/stores/s3.ts';
import { fileBytes, largeMountContext } from './large-mount.ts';
import { figure, publish, table } from './report.ts';
import { behindLink } from './world.ts';

const key = 'bench';
const store = await startS3();
const { router, builders } = await startPool(await behindLink(store), { routing: { waitForHome: '5m' } });

const rows = [['', 'Changed, MiB', 'Sent, MiB', 'Seconds']];
async function measureSave(title: string, changedBytes: number, change: () => Promise<unknown>) {
  const before = store.received('mounts');
  await change();
  const { durationMs } = await savedAfter(router, key, 600_000);
  const sent = store.received('mounts') - before;
  rows.push([title, figure(changedBytes / MiB), figure(sent / MiB), figure(durationMs / 1000)]);
  console.error(`  ${rows.at(-1).join(', ')}`);
}

const changeSome = (from: number) => () =>
  inMount(
    router,
    key,
    `cd tree; rm -r package-${from}; mkdir new-${from}
for file in package-${from + 1}/* package-${from + 2}/* $(seq 50 | sed 's,^,new-${from}/,'); do head -c ${fileBytes} /dev/urandom >$file; done`,
  );
const sum = async () => (await inMount(router, key, 'find . -type f | sort | xargs cat | md5sum')).found;

await measureSave('The first save', 2 ** 30, () => build(router, { route: key, context: largeMountContext() }));
await measureSave('50 files rewritten, 50 added and 25 deleted', 100 * fileBytes, changeSome(10));
await measureSave('5,000 files touched', 0, () => inMount(router, key, 'touch tree/package-1[01]??/*'));
let saved: string;
await measureSave('A build that only reads', 0, async () => (saved = await sum()));

await loseDisk(builders[0]);
if ((await sum()) !== saved) throw new Error('the mount has not come back as it was');
const { durationMs } = await router.logged({ message: 'cache mounts restored' });
rows.push(['A restore to a new disk', '', '', figure(durationMs / 1000)]);
await savedAfter(router, key);
await measureSave('The same change as above, after that', 100 * fileBytes, changeSome(20));

await publish('saves', table(rows));
await cleanUp();
