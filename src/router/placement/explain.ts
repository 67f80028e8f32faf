import type { Presence } from '../../api/pool-view.ts';
import { wantedBy, type Wait } from './place.ts';

const whyNotHome: Record<Presence, string> = {
  up: 'is full',
  draining: 'is restarting',
  down: 'is not ready',
  asleep: 'is waking up',
  waking: 'is waking up',
};

/** Completes "waiting for …". */
export function describeWait(wait: Wait): string {
  const { waitFor, home } = wait;
  if (waitFor === 'hand-over') return "this repo's cache mounts, which are being copied to its new home";
  if (waitFor === 'client')
    return `another build of this client to end: it may run ${wait.maxBuilds} at once (maxBuilds)`;
  if (waitFor === 'resume') return `a place on ${home?.name}, where this build has begun`;
  if (home && (waitFor === 'home' || wantedBy(wait))) {
    return `${home.name}, which has this repo's cache and ${whyNotHome[home.presence]}`;
  }
  return waitFor === 'room' ? 'a free builder: all are full' : 'a builder: none is ready';
}

export function describeTimeout(wait: Wait | undefined, queueTimeout: string): string {
  return `gave up after ${queueTimeout} (routing.queueTimeout) of waiting for ${wait ? describeWait(wait) : 'a builder'}. ${remedyFor(wait)}`;
}

function remedyFor(wait: Wait | undefined): string {
  if (wait?.waitFor === 'client')
    return "Start fewer at once, or raise the client's maxBuilds or routing.queueTimeout.";
  return wait?.waitFor === 'room' || wait?.home?.presence === 'up'
    ? 'Add builders, or raise maxBuilds or routing.queueTimeout.'
    : "The pool's status, or a standalone router's log, says why.";
}
