import { newReferee, seeds } from '../differential/suite.ts';

const { check } = newReferee({ collects: false });

test.each(seeds(1, 4))('history %i gives the same on a lone daemon and on a pool', (seed) => check(seed));
