import { judge } from './judge.ts';
import { startWorld } from './world.ts';

/** Gives a function that plays a history, on a world that no other is using, and tells its faults. */
export function newReferee({ collects }) {
  const idle = [];
  return async (history, main?: string): Promise<string[]> => {
    const world = idle.pop() ?? (await startWorld({ collects }));
    const events = await world.play(history, main).finally(() => idle.push(world));
    return judge(events, { sharing: history.sharing, collects });
  };
}
