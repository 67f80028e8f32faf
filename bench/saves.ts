/** What it takes to save and restore a cache mount of 1 GiB in 50,000 files, with the store behind the shaped link. */
import { setTimeout as sleep } from 'node:timers/promises';
import { inMount, loseDisk, MiB, savedAfter, startPool } from '../test/standalone/saves/pools.ts';
import { build } from '../test/support/build.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { buildctl } from '../test/support/clients.ts';
import { startS3 } from '../test/support/stores/s3.ts';
import { fileBytes, largeMountContext } from './large-mount.ts';
import { figure, publish, secondsOf, table } from './report.ts';
import { behindLink } from './world.ts';

const key = 'bench';
const buildArgs = { BUILDKIT_CACHE_MOUNT_NS: key };
const store = await startS3();
const distant = await behindLink(store);
const {
  router,
  builders: [builder],
} = await startPool(distant, { routing: { waitForHome: '5m' } });

const rows = [
  ['', 'Changed, MiB', 'Sent, MiB', 'Requests', 'Seconds', 'Of those, reading', 'Then on the builder, MiB'],
];

type Times = { durationMs: number; readMs?: number };

async function measure(title: string, changedBytes: number | undefined, task: () => Promise<Times>) {
  const requests = () => store.requests.filter((request) => request.includes('mounts')).length;
  const [sent, asked] = [store.received('mounts'), requests()];
  const { durationMs, readMs } = await task();
  const seconds = [durationMs, readMs].map((ms) => (ms === undefined ? '' : figure(ms / 1000)));
  const amounts = [changedBytes, store.received('mounts') - sent].map((bytes) =>
    bytes === undefined ? '' : figure(bytes / MiB),
  );
  const records = JSON.parse((await buildctl(builder, ['du', '--format', 'json'])).stdout);
  const kept = records
    .filter(({ recordType }) => recordType !== 'source.local')
    .reduce((sum, { size }) => sum + size, 0);
  rows.push([title, ...amounts, `${requests() - asked}`, ...seconds, figure(kept / MiB)]);
  console.error(`  ${rows.at(-1).join(', ')}`);
}

const measureSave = (title: string, changedBytes: number, change: () => Promise<unknown>) =>
  measure(title, changedBytes, async () => (await change(), savedAfter(router, key, 600_000)));

const changeSome = (from: number) => () =>
  inMount(
    router,
    key,
    `cd tree; rm -r package-${from}; mkdir new-${from}
for file in package-${from + 1}/* package-${from + 2}/* $(seq 50 | sed 's,^,new-${from}/,'); do head -c ${fileBytes} /dev/urandom >$file; done`,
  );
const sum = async () => (await inMount(router, key, 'find . -type f | sort | xargs cat | md5sum')).found;

// Past the router, which would otherwise know that filling it from a context is quicker than a restore, and skip that.
await build(builder, { context: largeMountContext(), buildArgs });
await measureSave('The first save', 2 ** 30, () => inMount(router, key, 'true'));
await measureSave('50 files rewritten, 50 added and 25 deleted', 100 * fileBytes, changeSome(10));
await measureSave('5,000 files touched', 0, () => inMount(router, key, 'touch tree/package-1[01]??/*'));
let saved: string;
await measureSave('A build that only reads', 0, async () => (saved = await sum()));

await loseDisk(builder);
await measure('A restore to a new disk', undefined, async () => {
  // It fails, so that no save follows.
  await inMount(router, key, 'false').catch(() => undefined);
  const { durationMs } = await router.logged({ message: 'cache mounts restored' });
  await sleep(5000);
  return { durationMs };
});
if ((await sum()) !== saved) throw new Error('the mount has not come back as it was');
await savedAfter(router, key);
await measureSave('The same change as above, after that', 100 * fileBytes, changeSome(20));

// The other way through a builder's own credentials: the files themselves as a layer, with no pack around them.
await router.kill();
const mount = '--mount=type=cache,target=/c';
const Dockerfile = `FROM busybox AS save\nRUN ${mount} cp -a /c /saved\nFROM save\nRUN ${mount} cp -a /saved/. /c && test -d /c/tree\n`;
const cache = `${store.option.replace(store.url, distant.remote.s3.endpoint)},prefix=mounts-as-layers/`;
const asLayer = async (options) => ({
  durationMs: 1000 * (await secondsOf(() => build(builder, { context: { Dockerfile }, buildArgs, ...options }))),
});
await measure('For comparison, the first save as a plain layer', 2 ** 30, () =>
  asLayer({ target: 'save', args: ['--export-cache', `${cache},compression=zstd`] }),
);
await loseDisk(builder);
await measure('And its restore', undefined, () => asLayer({ args: ['--import-cache', cache] }));

await publish('saves', table(rows));
await cleanUp();
