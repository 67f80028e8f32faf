import { newReferee } from '../../differential/referee.ts';
import { check, seeds } from '../../differential/seeds.ts';

// Without collection, a mount that was saved must come back exactly as the lone daemon has it.
const faultsOf = newReferee({ collects: false });

test.concurrent.each(seeds('1001-1080'))(
  'history %i gives the same on a lone daemon and on a pool that loses disks',
  (seed) => check(seed, faultsOf),
);
