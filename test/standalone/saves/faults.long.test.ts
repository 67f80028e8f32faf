/** Whatever dies, and whenever, the next build passes, and finds its mount whole or empty. */
import { pruneToNothing } from '../../support/builder.ts';
import { eventually } from '../../support/eventually.ts';
import { startAzure } from '../../support/stores/azure.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { inMidCopy, inMount, loseDisk, pushSlowHelper, random, saving, startPool } from './pools.ts';

const sums = 'find . -mindepth 1 | sort; cat * 2>/dev/null | md5sum';
const empty = 'd41d8cd98f00b204e9800998ecf8427e  -';

describe.each([
  ['S3', startS3],
  ['Azure', startAzure],
])('%s', (_, startStore) => {
  let store, router, builder, newRouter;
  beforeAll(async () => {
    store = await startStore();
    const pool = await startPool(store, { mounts: { helperImage: 'slow' }, routing: { retries: 1 } });
    await pushSlowHelper(pool.registry);
    ({
      router,
      newRouter,
      builders: [builder],
    } = pool);
  });

  /** Each gives the way to bring it back. */
  const victims = {
    builder: () => builder.kill().then(() => builder.start),
    router: () => router.kill().then(() => router.start),
    store: async () => store.takeDown(),
  };
  const killAt = async (victim, request: RegExp, count = 1) => {
    const asked = store.requests.length;
    const release = store.holdOnce(request, count);
    await eventually(() => store.requests.slice(asked).filter((one) => request.test(one)).length >= count);
    const revive = await victims[victim]();
    release();
    return revive;
  };
  const killInMidCopy = (victim) => inMidCopy(builder).then(victims[victim]);

  describe.each(Object.keys(victims))('the %s is killed', (victim) => {
    test.each([
      ['reads the mount', 'slow-c', killInMidCopy],
      ['sends its pack', 'other', (who, key) => killAt(who, new RegExp(`^PUT .*mounts.+${key}-.*blobs`))],
      [
        'writes its catalog',
        'other',
        (who, key) => killAt(who, new RegExp(`^PUT .*mounts.+${key}-.*manifests(/|%2F)0`)),
      ],
    ])('while a save %s', async (moment, file, kill) => {
      const key = `${victim}-${moment.split(' ')[0]}`;
      const first = await saving(router, key, `${random(2)}; ${sums}`);
      const killed = kill(victim, key);
      const second = await inMount(router, key, `${random(2)}; touch ${file}; ${sums}`);
      await (
        await killed
      )();

      // It fails, so that the bucket stays as the kill has left it.
      const look = inMount(router, key, `{ ${sums}; } >&2; false`);
      await expect(look).rejects.toThrow(second.found.split('\n').at(-1));
      await loseDisk(builder);
      expect([first.found, second.found]).toContain((await inMount(router, key, `${sums}; rm -f slow-c`)).found);
      const third = await saving(router, key, `touch third; ${sums}`);
      await loseDisk(builder);
      expect((await saving(router, key, sums)).found).toBe(third.found);
    });

    test.each([
      ['unpacks', killInMidCopy],
      // The first request is for the catalog. This case is last, since a router then leaves a silent store alone for 30 s.
      ['fetches', (who, key) => killAt(who, new RegExp(`^GET .*mounts.+${key}-.*blobs`), 2)],
    ])('while a restore %s', async (moment, kill) => {
      const key = `${victim}-${moment}`;
      const { found: whole } = await saving(router, key, `${random(2)}; touch slow-x; ${sums}`);
      await loseDisk(builder);
      const killed = kill(victim, key);
      const building = inMount(router, key, sums).catch((error) => error);
      const revive = await killed;
      // A build passes without the store. One whose builder is lost starts again when that is back.
      if (victim === 'store') await building;
      await revive();

      const next = victim === 'router' ? (await building, await inMount(router, key, sums)) : await building;
      expect(victim === 'store' && moment === 'fetches' ? empty : whole).toBe(next.found ?? next);
    });
  });

  test.each([
    ['blobs', 'missing'],
    ['blobs', 'corrupt'],
    ['manifests', 'missing'],
    ['manifests', 'corrupt'],
  ])('when its %s are %s, a build finds its mount empty, and the next save is whole', async (what, how) => {
    const [key, fresh] = [`${what}-${how}`, await newRouter()];
    await saving(fresh, key, random(1));
    await saving(fresh, key, 'touch second');
    store.damage(what, how);
    await loseDisk(builder);
    expect((await saving(fresh, key, 'ls -A; touch later')).found).toBe('');
    await loseDisk(builder);
    expect((await saving(fresh, key, 'ls -A')).found).toBe('later');
    await fresh.kill('SIGTERM');
    store.repair();
  });

  /** The first blob of a repo's saves is its first pack. */
  const damageFirstPack = (key, how) =>
    store.damageOne(
      [...store.written].find((object) => object.includes(`mounts/${key}-`)),
      how,
    );

  test.each(['missing', 'corrupt'])(
    'when only its first pack is %s, the later one gives no half of a mount',
    async (how) => {
      const [key, fresh] = [`pack-${how}`, await newRouter()];
      await saving(fresh, key, random(1));
      await saving(fresh, key, 'touch second');
      damageFirstPack(key, how);
      await loseDisk(builder);

      const said = expect.stringContaining('not restored: the save is no longer whole in the bucket');
      expect(await saving(fresh, key, 'ls -A; touch later')).toMatchObject({ found: '', said });
      await fresh.kill('SIGTERM');
    },
  );

  test('a home whose first pack has expired sends all again, and its other mounts keep their saves', async () => {
    const [key, fresh, other] = ['expired', await newRouter(), { options: ',id=other' }];
    await saving(fresh, key, random(1));
    await saving(fresh, key, 'touch other', other);
    damageFirstPack(key, 'missing');
    const { found } = await inMount(fresh, key, `touch second; ${sums}`);
    await fresh.logged({ message: 'cache mounts saved' }, 3);
    await loseDisk(builder);

    expect([(await inMount(fresh, key, sums)).found, (await saving(fresh, key, 'ls', other)).found]).toEqual([
      found,
      'other',
    ]);
    await fresh.kill('SIGTERM');
  });

  test.each([
    ['refuses', { status: 403 }, "the bucket could not be used; the router's log says why"],
    ['is silent', { delayMs: Infinity }, 'the store has gone silent'],
  ])('a store that %s costs only warmth, and is not taken for empty', async (name, fault, reason) => {
    const [key, fresh] = [name.replace(' ', '-'), await newRouter()];
    await saving(fresh, key, 'touch kept', { options: ',id=kept' });
    await loseDisk(builder);
    const mend = store.fail({ ...fault, only: /mounts.*manifests/ });
    expect((await inMount(fresh, key, 'touch file')).said).toContain(`not restored: ${reason}`);
    await fresh.logged({ message: 'cache mounts not saved' });
    mend();

    expect(await fresh.logged({ message: 'cache mounts saved' }, 2)).toMatchObject({ mounts: 2 });
    await fresh.kill('SIGTERM');
  });

  test('the builder holds on to nothing', async () => {
    await router.kill('SIGTERM');
    await pruneToNothing(builder);
  });
});
