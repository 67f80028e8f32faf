import { newReferee, seeds } from '../differential/suite.ts';

const { check } = newReferee({ collects: true });

test.concurrent.each(seeds(1, 300))('history %i gives the same on a lone daemon and on a pool that collects', (seed) =>
  check(seed),
);
