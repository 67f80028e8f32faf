import fc from 'fast-check';
import { histories, historiesWithSaves } from './histories.ts';

/** Within the limit of a test. */
const shrinkForMs = 240_000;

/** `SEED=17` plays that history alone, and `SEED=17-40,52` those. */
export const seeds = (usual: string) =>
  (process.env.SEED || usual).split(',').flatMap((range) => {
    const [from, to = from] = range.split('-').map(Number);
    return Array.from({ length: to - from + 1 }, (_, index) => from + index);
  });

/** From here on, the pool saves its cache mounts, and its builders lose their disks. */
const firstWithSaves = 1001;

const kindOf = (seed: number) => (seed >= firstWithSaves ? historiesWithSaves : histories);
const drawing = (seed: number) => ({ seed, numRuns: 1, unbiased: true });

export const historyOf = (seed: number) => fc.sample(kindOf(seed), drawing(seed))[0];

/** On a fault it throws, with the seed and the shortest history that it has found to show a fault too. */
export function check(seed: number, faultsOf: (history) => Promise<string[]>) {
  const property = fc.asyncProperty(kindOf(seed), async (history) => expect(await faultsOf(history)).toEqual([]));
  return fc.assert(property, { ...drawing(seed), skipAllAfterTimeLimit: shrinkForMs, includeErrorInReport: true });
}
