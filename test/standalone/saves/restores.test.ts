import { buildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { succeeded } from '../../support/process.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { newGate } from '../router/gate.ts';
import { inMidCopy, inMount, loseDisk, pushSlowHelper, savedAfter, saving, startPool } from './pools.ts';

let store, router, builder, newRouter;
beforeAll(async () => {
  store = await startS3();
  const pool = await startPool(store, { mounts: { helperImage: 'slow' } });
  await pushSlowHelper(pool.registry);
  ({
    router,
    newRouter,
    builders: [builder],
  } = pool);
});

test('a warm build asks the store nothing, and one whose mounts were collected gets them back', async () => {
  await saving(router, 'collected', 'echo kept >file');
  const mend = store.fail({ only: /mounts/, delayMs: Infinity });
  expect(await inMount(router, 'collected', 'cat file')).toMatchObject({ found: 'kept', said: undefined });
  mend();
  await eventually(() => router.logs('cache mounts saved').length === 2);

  succeeded(await buildctl(builder, ['prune', '--all']));
  const { found, said } = await saving(router, 'collected', 'cat file');
  expect([found, said]).toEqual(['kept', expect.stringContaining('1 cache mount (0.0 MiB) restored')]);
  expect(await router.metric('bkpool_mount_restores_total', { result: 'restored' })).toBe(1);
});

test.each(['shared', 'locked'])('a save gives way to a build, which finds its %s mount', async (sharing) => {
  const [key, options] = [`hurries-${sharing}`, `,sharing=${sharing}`];
  const stopped = await router.metric('bkpool_mount_saves_total', { result: 'stopped' });
  await Promise.all([inMidCopy(builder), inMount(router, key, 'touch slow-c first', { options })]);

  expect((await inMount(router, key, 'rm slow-c; ls', { options })).found).toBe('first');
  await savedAfter(router, key);
  expect(await router.metric('bkpool_mount_saves_total', { result: 'stopped' })).toBeGreaterThan(stopped);
});

test('--no-cache is not undone, though its builder is lost before it ends, and its router too', async () => {
  await saving(router, 'no-cache', 'touch poison');
  const gate = await newGate();
  const emptying = inMount(router, 'no-cache', gate.wait, { args: ['--no-cache'] }).catch(() => 'lost');
  await Promise.all([gate.reached(), router.logged({ message: 'saves of emptied cache mounts removed' })]);
  await loseDisk(builder);
  expect(await emptying).toBe('lost');
  await router.kill();

  expect(await inMount(await newRouter(), 'no-cache', 'ls -A')).toMatchObject({ found: '', said: undefined });
});
