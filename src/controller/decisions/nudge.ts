const repeatEveryMs = 5000;

export interface NudgeInputs {
  /** A digest of the certificates that are in the router's Secrets. */
  wanted: string;
  /** Of those that it last said it holds, however long ago: a busy router's answer may be too late for every pass. */
  lastHeld?: string;
  isSilent: boolean;
  now: Date;
}

/**
 * What to note on a router's pod, if anything.
 * The kubelet refreshes a pod's Secrets once a minute or so, but at once when the pod changes.
 */
export function nudgeFor({ wanted, lastHeld, isSilent, now }: NudgeInputs): string | undefined {
  if (lastHeld === wanted) return undefined;
  if (isSilent) return wanted;
  // A nudge may reach the kubelet before the Secret does, so it is repeated while it is known not to have worked.
  return lastHeld && `${wanted}-${Math.floor(now.getTime() / repeatEveryMs)}`;
}
