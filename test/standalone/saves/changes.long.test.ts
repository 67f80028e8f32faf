/** What a save sends, and what it leaves in the bucket and on the builder. */
import fc from 'fast-check';
import { maxPacks } from '../../../src/router/hand-over/saves/catalog.ts';
import { pruneToNothing } from '../../support/builder.ts';
import { buildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { describe as description, inMount, loseDisk, MiB, random, saving, startPool } from './pools.ts';

let store, router, builder, newRouter;
beforeAll(async () => {
  store = await startS3();
  ({
    router,
    newRouter,
    builders: [builder],
  } = await startPool(store));
});

const onNewDisk = async (key, script = description) => (await loseDisk(builder), inMount(router, key, script));
const bytesOf = async (key) => (await store.objects(`/mounts/${key}-`)).reduce((sum, { size }) => sum + size, 0);

const name = fc.constantFrom(
  'a',
  'b',
  'd',
  'e',
  'd/a',
  'd/b',
  'e/a',
  'd/d',
  'd/d/a',
  './-rf',
  'x y|z',
  'd/*',
  'é\\"$(b)',
);
const [quoted, text] = [name.map((one) => `'${one}'`), fc.constantFrom('one', 'two', 'three')];
const edit = fc.oneof(
  // Of one size and time, as archives are unpacked.
  { weight: 4, arbitrary: fc.tuple(text, quoted).map(([what, to]) => `echo ${what} >${to} && touch -d @1000 ${to}`) },
  { weight: 3, arbitrary: quoted.map((one) => `mkdir -p ${one}`) },
  { weight: 2, arbitrary: fc.tuple(quoted, quoted).map(([a, b]) => `ln -f ${a} ${b}`) },
  {
    weight: 2,
    arbitrary: fc.tuple(quoted, quoted).map(([a, b]) => `mv -T ${a} t && { mv -T ${b} ${a}; mv -T t ${b}; }`),
  },
  quoted.map((one) => `rm -rf ${one}`),
  quoted.map((one) => `rm -rf ${one} && echo file >${one}`),
  quoted.map((one) => `rm -rf ${one} && mkdir ${one}`),
  quoted.map((one) => `cp -p ${one} t && mv t ${one}`),
  fc.tuple(quoted, fc.constantFrom('d', 'e', 'a')).map(([one, to]) => `rm -rf ${one} && ln -s ${to} ${one}`),
  fc.tuple(fc.constantFrom('4755', '600', '2750'), quoted).map(([mode, one]) => `chmod ${mode} ${one}`),
  fc.tuple(fc.nat(2), quoted).map(([id, one]) => `chown -h ${id}:${id + 1} ${one}`),
  fc.tuple(fc.nat(99), quoted).map(([time, one]) => `touch -chd @${time + 2000} ${one}`),
);
const lives = fc.array(fc.array(fc.array(edit, { minLength: 12, maxLength: 12 }), { minLength: 2, maxLength: 4 }), {
  minLength: 3,
  maxLength: 3,
});

test.each([1, 2, 3])('after the random edits of seed %i, each new disk has the mount as it was', async (seed) => {
  const key = `edits-${seed}`;
  for (const builds of fc.sample(lives, { seed, numRuns: 1, unbiased: true })[0]) {
    let last;
    for (const edits of builds) {
      last = await saving(router, key, `touch keep; set +e; exec 2>/dev/null\n${edits.join('\n')}\n${description}`);
    }
    const { found, said } = await onNewDisk(key);
    expect(said).toContain('1 cache mount');
    expect(found).toBe(last.found);
  }
});

test('two directories that change places, with files of one name, size and time, are told apart', async () => {
  await saving(router, 'swap', 'mkdir d e; echo d >d/f; echo e >e/f; ln d/f link; touch -d @1000 d/f e/f');
  const { found } = await saving(router, 'swap', `mv d t; mv e d; mv t e; ${description}`);
  expect((await onNewDisk('swap')).found).toBe(found);
});

test('a name with a line break is saved, and so is its removal', async () => {
  await saving(router, 'odd', 'touch a b');
  await saving(router, 'odd', 'touch "a\nb"');
  expect((await onNewDisk('odd', 'echo *; rm "a\nb"')).found).toBe('a a\nb b');
  await saving(router, 'odd', 'true');
  expect((await onNewDisk('odd', 'ls -A')).found).toBe('a\nb');
});

test('only what has changed is sent, also after a restore, and a file that was only touched is not', async () => {
  const first = await saving(router, 'small', `for n in $(seq 8); do ${random(1, '$n')}; done`);
  expect(first.save.uploadedBytes).toBeGreaterThan(8 * MiB);
  expect(first.save.readMs).toBeLessThan(first.save.durationMs);
  expect((await saving(router, 'small', `${random(1, '1')}; rm 2`)).save.uploadedBytes).toBeLessThan(1.01 * MiB);
  expect((await saving(router, 'small', 'ls')).save.uploadedBytes).toBe(0);

  await loseDisk(builder);
  const { save, found } = await saving(router, 'small', `touch -d @5 *; chown 7:7 3; chmod 4700 3; ${description}`);
  expect(save.uploadedBytes).toBeLessThan(0.01 * MiB);
  expect((await onNewDisk('small')).found).toBe(found);
});

test('a mount of several parts comes back whole', async () => {
  const { found } = await saving(
    router,
    'parts',
    `${random(1)}; head -c ${260 * MiB} /dev/zero >zeros; ${random(1, 'z')}; md5sum *`,
  );
  expect((await store.objects('/mounts/parts-')).filter(({ key }) => key.includes('/blobs/'))).toHaveLength(4);
  expect((await onNewDisk('parts', 'md5sum *')).found).toBe(found);
});

test('however long a repo lives, the bucket and the builder keep about its size, and small changes stay small', async () => {
  await loseDisk(builder);
  await saving(router, 'lives', `${random(2, 'still')}`);
  for (let count = 0; count < maxPacks + 2; count++) {
    expect((await saving(router, 'lives', `echo ${count} >${count}`)).save.uploadedBytes).toBeLessThan(0.01 * MiB);
  }
  let last;
  for (let count = 0; count < 8; count++) {
    last = await saving(router, 'lives', `${random(2)}; ${description}`);
    expect(await bytesOf('lives')).toBeLessThan(3 * 4.2 * MiB);
  }

  const records = JSON.parse((await buildctl(builder, ['du', '--format', 'json'])).stdout);
  const ours = records.filter(({ description }) => /saves.lives|^imported|exec .move/.test(description));
  // Its lock, and its listings.
  expect(ours.map(({ recordType }) => recordType)).toEqual(['exec.cachemount', 'exec.cachemount']);
  expect(ours.reduce((sum, { size }) => sum + size, 0)).toBeLessThan(0.2 * MiB);
  expect((await onNewDisk('lives')).found).toBe(last.found);
});

test('a mount that builds no longer use is left alone, and its save goes after keepFor', async () => {
  const brief = await newRouter(builder, {
    cache: { ...router.config.cache, mounts: { ...router.config.cache.mounts, keepFor: '20s' } },
  });
  await saving(brief, 'unused', 'touch file', { options: ',id=old' });
  await eventually(async () => expect((await saving(brief, 'unused', 'touch file')).save.mounts).toBe(1), {
    intervalMs: 3000,
  });
  expect((await saving(brief, 'unused', 'touch file')).save.mounts).toBe(1);
  await brief.kill('SIGTERM');
});

test('the builder holds on to nothing', async () => {
  await router.kill('SIGTERM');
  await pruneToNothing(builder);
});
