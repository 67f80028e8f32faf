import fc from 'fast-check';
import { histories } from './histories.ts';
import { judge } from './judge.ts';
import { startWorld } from './world.ts';

/** `SEED=17` plays that history alone. */
export const seeds = (first: number, count: number) =>
  process.env.SEED ? [Number(process.env.SEED)] : Array.from({ length: count }, (_, index) => first + index);

/** Plays histories, each on a world that no other is using. */
export function newReferee({ collects, shrinkForMs = 240_000 }) {
  const idle = [];

  async function faultsOf(history, main?: string) {
    const world = idle.pop() ?? (await startWorld({ collects }));
    const events = await world.play(history, main).finally(() => idle.push(world));
    return judge(events, { sharing: history.sharing, collects });
  }

  return {
    faultsOf,
    /** On a fault it throws, with the seed and the shortest history that it has found to show the fault too. */
    check(seed: number, main?: string) {
      const property = fc.asyncProperty(histories, async (history) =>
        expect(await faultsOf(history, main)).toEqual([]),
      );
      return fc.assert(property, {
        ...drawing(seed),
        skipAllAfterTimeLimit: shrinkForMs,
        includeErrorInReport: true,
      });
    },
  };
}

const drawing = (seed: number) => ({ seed, numRuns: 1, unbiased: true });

export const historyOf = (seed: number) => fc.sample(histories, drawing(seed))[0];
