export interface Validity {
  notBefore: Date;
  notAfter: Date;
}

const maxBackdatingMs = 5 * 60_000;

/** X.509 counts in seconds. */
const wholeSeconds = (ms: number): number => Math.floor(ms / 1000) * 1000;

/** For peers whose clock is behind. A tenth at most, or a short-lived certificate would be due for renewal at birth. */
const backdatingMs = (lifetimeMs: number): number => wholeSeconds(Math.min(maxBackdatingMs, lifetimeMs / 10));

export function validityFrom(now: Date, lifetimeMs: number): Validity {
  const start = wholeSeconds(now.getTime());
  return {
    notBefore: new Date(start - backdatingMs(lifetimeMs)),
    notAfter: new Date(start + wholeSeconds(lifetimeMs)),
  };
}

const spanMs = ({ notBefore, notAfter }: Validity): number => notAfter.getTime() - notBefore.getTime();

export const isValidAt = ({ notBefore, notAfter }: Validity, now: Date): boolean => notBefore <= now && now <= notAfter;

/** Whether a certificate of ours was issued for this lifetime. */
export const hasLifetime = (validity: Validity, lifetimeMs: number): boolean =>
  spanMs(validity) === spanMs(validityFrom(validity.notBefore, lifetimeMs));

/** Two thirds of the way through. */
export const renewalTime = (validity: Validity): Date =>
  new Date(validity.notBefore.getTime() + (spanMs(validity) * 2) / 3);
