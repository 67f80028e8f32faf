import { newReferee } from '../differential/referee.ts';
import { check, seeds } from '../differential/seeds.ts';

const faultsOf = newReferee({ collects: true });

test.concurrent.each(seeds('1-300'))('history %i gives the same on a lone daemon and on a pool that collects', (seed) =>
  check(seed, faultsOf),
);
