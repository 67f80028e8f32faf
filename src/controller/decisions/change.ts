/**
 * Whose outage is a rollout's doing. A builder that fails on a new pod looks the same whether the change broke it or it
 * was broken before, so that is noted while it can still be seen.
 */
import { z } from 'zod';
import { isOutdated, isServing, type Builder } from './fleet.ts';

const ordinals = z.array(z.int());

export const changeSchema = z.object({
  /** The digest of the pod template that builders are moving to. */
  template: z.string(),
  /** Those that were outdated when they last worked. A further change does not excuse them. */
  awaited: ordinals,
  /** Those that have not worked since before the change, or since their node was lost. */
  broken: ordinals,
});

export type Change = z.output<typeof changeSchema>;

export interface Sighting {
  template: string;
  /** How many builders the StatefulSet has asked for so far. */
  replicas: number;
  builders: Builder[];
}

export function followChange(past: Change | undefined, { template, replicas, builders }: Sighting): Change {
  const byOrdinal = new Map(builders.map((builder) => [builder.ordinal, builder]));
  const standingOf = (ordinal: number): 'awaited' | 'broken' | undefined => {
    const builder = byOrdinal.get(ordinal);
    if (builder?.lost) return 'broken';
    if (builder && isServing(builder) && !builder.unreached) return isOutdated(builder) ? 'awaited' : undefined;
    if (past?.awaited.includes(ordinal)) return 'awaited';
    if (past?.broken.includes(ordinal)) return 'broken';
    const onlyDrains = builder?.ready && builder.drainingSince && !builder.terminating;
    return past?.template === template || onlyDrains ? undefined : 'broken';
  };
  const all = Array.from({ length: replicas }, (_, ordinal) => ordinal);
  const those = (standing: string): number[] => all.filter((ordinal) => standingOf(ordinal) === standing);
  return { template, awaited: those('awaited'), broken: those('broken') };
}

/**
 * Those that went with a node, and count for nothing until a person acts. One whose volume has no node may also be
 * waiting for a cluster autoscaler, so it gets some time.
 */
export const writtenOff = (builders: Builder[], { broken }: Change): number[] =>
  builders
    .filter(({ lost, stranded, longDown, ordinal }) => lost || (stranded && (longDown || broken.includes(ordinal))))
    .map(({ ordinal }) => ordinal);
