import { newReferee } from '../differential/referee.ts';
import { check, seeds } from '../differential/seeds.ts';

const faultsOf = newReferee({ collects: false });

test.each(seeds('1-4,1017'))('history %i gives the same on a lone daemon and on a pool', (seed) =>
  check(seed, faultsOf),
);
