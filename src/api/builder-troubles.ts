/** What only a router can see of a builder, in the words of the pool's status and of the status page. */
import type { Reason } from './conditions.ts';

export const oldestSupported = 'v0.20.0';

interface Symptoms {
  name: string;
  stuck?: boolean;
  unsupported?: string;
}

export function troubleOf({ name, stuck, unsupported }: Symptoms): { reason: Reason; message: string } | undefined {
  if (stuck) {
    return {
      reason: 'NoProgress',
      message: `builder ${name} answers but starts no step, so it gets no new builds. Most often a build's own --cache-from names a store that has gone silent. Mend that store, or restart the builder.`,
    };
  }
  if (unsupported === undefined) return undefined;
  return {
    reason: 'UnsupportedVersion',
    message: `builder ${name} runs BuildKit ${unsupported}, and the pool is tested only with ${oldestSupported} and later. Upgrade it.`,
  };
}
