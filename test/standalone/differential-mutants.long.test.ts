import { exportingBesideBuilds, forgettingDeletions, mergingMounts } from '../differential/mutants.ts';
import { newReferee } from '../differential/referee.ts';
import { historyOf, seeds } from '../differential/seeds.ts';

const faultsOf = newReferee({ collects: false });

test.concurrent.each([
  // Few histories build, move, build, move back and build again. 40 does, so it goes first.
  ['a hand-over that merges', mergingMounts, /pool found its mount as no build left it/, '40,1-39'],
  [
    'an export that lends its steps',
    exportingBesideBuilds,
    /pool compiled|lone daemon ran a step|no-cache, pool has/,
    '1-40',
  ],
  [
    'a save that forgets what was deleted',
    forgettingDeletions,
    /pool found its mount as no build left it/,
    '1001-1040',
  ],
])(
  'the histories find %s',
  async (_, mutate, fault, range) => {
    const [main, faults] = [mutate(), []];
    for (const seed of seeds(range)) {
      // A mutant may also fail a build, which is a fault, but not the one sought.
      faults.push(...(await faultsOf(historyOf(seed), main).catch((error) => [error.message.split('\n')[0]])));
      if (faults.some((one) => fault.test(one))) break;
    }
    expect(faults).toContainEqual(expect.stringMatching(fault));
  },
  1_200_000,
);
