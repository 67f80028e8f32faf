import { exportingBesideBuilds, mergingMounts } from '../differential/mutants.ts';
import { historyOf, newReferee, seeds } from '../differential/suite.ts';

const { check, faultsOf } = newReferee({ collects: false, shrinkForMs: 60_000 });

async function firstToShow(fault: RegExp, main: string) {
  for (const seed of seeds(1, 40)) {
    if ((await faultsOf(historyOf(seed), main)).some((one) => fault.test(one))) return seed;
  }
}

test.concurrent(
  'the histories find a hand-over that merges, and the report has the seed and a shorter history',
  async () => {
    const main = mergingMounts();
    const seed = await firstToShow(/pool found its mount as no build left it/, main);
    expect(seed).toBeDefined();

    const { message } = await check(seed, main).catch((error) => error);
    expect(message).toContain(`seed: ${seed}`);
    const [counterexample] = /^Counterexample: .*/m.exec(message);
    expect(counterexample.match(/"kind"/g).length).toBeLessThan(historyOf(seed).steps.length);
  },
);

test.concurrent('the histories find an export that lends its steps to the next build', async () => {
  const fault = /pool compiled|the lone daemon ran a step|with --no-cache, pool has/;
  const seed = await firstToShow(fault, exportingBesideBuilds());
  expect(seed).toBeDefined();
});
