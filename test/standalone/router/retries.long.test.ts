/** RETRIES_BUILDS and RETRIES_SEED choose how many builds lose their builder, and at which moments. */
import { interruptEach, momentsOf, startWorkload, tallyOf } from '../../retries/workload.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { withRetries } from './losses.ts';

const [count, seed] = [Number(process.env.RETRIES_BUILDS ?? 100), Number(process.env.RETRIES_SEED ?? 1)];

test(
  `each of ${count} builds outlives a builder that is killed at a random moment (seed ${seed})`,
  async () => {
    const { router, registry, builders } = await startFleet({ builders: 3, router: { config: withRetries(1) } });
    let restarted;
    const outcomes = await interruptEach(momentsOf(seed, count), await startWorkload(router, registry), {
      async ready() {
        await restarted;
        await eventually(async () => (await router.metric('bkpool_builder_up')) >= 2);
      },
      async end(name) {
        const builder = builders.find((each) => each.name === name);
        await builder.kill();
        restarted = builder.start();
      },
    });
    await restarted;

    console.log(`started again and passed:\n${tallyOf(outcomes)}`);
    expect(outcomes.filter(({ retried }) => !retried)).toEqual([]);
    expect(await router.metric('bkpool_build_losses_total', { then: 'retry' })).toBeGreaterThanOrEqual(count);
  },
  120_000 + count * 20_000,
);
