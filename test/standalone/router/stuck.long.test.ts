import { build, startBuild } from '../../support/build.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { placed, trivial } from './gate.ts';

test("a builder that a client's own silent cache has frozen is named, and gets no builds until it thaws", async () => {
  const [s3, { router }] = await Promise.all([
    startS3(),
    startFleet({ builders: 2, router: { config: { routing: { waitForHome: '0s' } } } }),
  ]);
  const shop = { route: 'shop', context: trivial };
  const { builder } = placed((await build(router, shop)).output);

  const mend = s3.fail({ delayMs: Infinity });
  const frozen = await startBuild(router, { ...shop, args: ['--import-cache', s3.option] });
  await router.logged({ message: 'builder makes no progress', builder });
  expect(placed((await build(router, shop)).output).builder).not.toBe(builder);
  expect(await router.metric('bkpool_builder_up', { builder })).toBe(0);

  mend();
  succeeded(await frozen.done);
  await router.logged({ message: 'builder makes progress again', builder });
  expect(placed((await build(router, shop)).output)).toEqual({ builder, placement: 'home' });
});
