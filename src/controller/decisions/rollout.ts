import type { Change } from './change.ts';
import { isOutdated, isServing, type Builder } from './fleet.ts';

/** Why a builder is to take no new builds. */
export type Cause = 'abandoned' | 'reset' | 'scale-in' | 'request' | 'update';

export interface Fleet {
  /** How many builders there should be. */
  wanted: number;
  /** Those that have a pod, by ordinal. */
  builders: Builder[];
  change: Change;
  /** Kubernetes refuses to make a missing builder's pod. */
  refused?: boolean;
  drainTimeoutMs: number;
}

export type Step =
  | { action: 'drain'; builder: Builder; cause: Cause }
  | { action: 'resume'; builder: Builder }
  | { action: 'remove'; builder: Builder; cause: Cause; overdue: boolean };

export interface Rollout {
  /** For the StatefulSet: more than are wanted while some still drain. */
  replicas: number;
  steps: Step[];
}

/** `setReplicas` is what the StatefulSet has now, if it exists. */
export function planRollout(fleet: Fleet, setReplicas: number | undefined, now: Date): Rollout {
  const next = nextToUpdate(fleet);
  // On a lost node a pod never ends by itself.
  const present = fleet.builders.filter(
    ({ terminating, lost, abandoned, request }) => !terminating || abandoned || (lost && request === 'reset'),
  );
  const steps = present.flatMap((builder) => stepFor(builder, causeOf(builder, fleet, next), fleet, now) ?? []);

  const isRemoved = (builder: Builder): boolean =>
    steps.some((step) => step.builder === builder && step.action === 'remove');
  const needed = Math.max(0, ...present.filter((builder) => !isRemoved(builder)).map(({ ordinal }) => ordinal + 1));
  const replicas = Math.max(fleet.wanted, Math.min(needed, setReplicas ?? needed));
  // A set shrinks only from the top: it would bring back a builder that left from under a busy one.
  const wouldReturn = (step: Step): boolean =>
    step.action === 'remove' && step.cause === 'scale-in' && step.builder.ordinal < replicas;
  return { replicas, steps: steps.filter((step) => !wouldReturn(step)) };
}

function causeOf(builder: Builder, fleet: Fleet, next: Builder | undefined): Cause | undefined {
  if (builder.abandoned) return 'abandoned';
  if (builder.request === 'reset') return 'reset';
  if (builder.ordinal >= fleet.wanted) return 'scale-in';
  if (builder.request === 'drain') return 'request';
  if (builder === next || mayJumpQueue(builder, fleet)) return 'update';
}

function stepFor(builder: Builder, cause: Cause | undefined, fleet: Fleet, now: Date): Step | undefined {
  const { drainingSince, drained, running } = builder;
  if (!cause) return drainingSince && { action: 'resume', builder };
  const mayGo = cause !== 'request';
  if (mayGo && !running) return { action: 'remove', builder, cause, overdue: false };
  if (!drainingSince) return { action: 'drain', builder, cause };
  const overdue = !drained && now.getTime() - drainingSince.getTime() >= fleet.drainTimeoutMs;
  if (mayGo && (drained || overdue)) return { action: 'remove', builder, cause, overdue };
}

/** The one working builder that may be taken out for an update. */
function nextToUpdate({ wanted, builders, change, refused }: Fleet): Builder | undefined {
  const staying = builders.filter(({ ordinal }) => ordinal < wanted);
  const candidates = staying.filter((each) => isOutdated(each) && each.ready && !each.terminating && !each.request);
  const next =
    candidates.find(({ drainingSince }) => drainingSince) ??
    candidates.find(({ unreached }) => unreached) ??
    candidates[0];
  if (!next) return undefined;

  const holdsUp = (ordinal: number): boolean => {
    const other = staying.find((builder) => builder.ordinal === ordinal);
    const wasBroken = change.broken.includes(ordinal);
    // A set works upwards, and gets no further than a pod whose claim it does not know.
    if (!other) return !(wasBroken && refused) && (next.hasVolume || ordinal < next.ordinal);
    if (other.request === 'drain' && !other.hasVolume && ordinal < next.ordinal) return true;
    if (other === next || other.request === 'drain' || other.lost) return false;
    // An outdated builder may be out of reach for the very reason that the update cures.
    if (isServing(other) && (!other.unreached || isOutdated(other))) return false;
    return !(wasBroken && (other.failed || other.longDown));
  };
  return Array.from({ length: wanted }, (_, ordinal) => ordinal).some(holdsUp) ? undefined : next;
}

/** One that is not ready serves nobody, so it need not wait for its turn, unless its old pod is the better bet. */
function mayJumpQueue(builder: Builder, { builders, change }: Fleet): boolean {
  if (!isOutdated(builder) || builder.ready || builder.lost) return false;
  const hasOldPod = (ordinal: number): boolean =>
    builders.some((other) => other.ordinal === ordinal && isOutdated(other) && !other.terminating);
  // Otherwise some builder has gone for the change, and has yet to show that it works.
  return builder.expired || !change.awaited.includes(builder.ordinal) || change.awaited.every(hasOldPod);
}
