import { z } from 'zod';

const unitMs: Record<string, number> = { h: 3_600_000, m: 60_000, s: 1000 };

/** A subset of Go's notation, which CEL's duration() also reads. */
export const durationSchema = z
  .string()
  .max(20)
  .regex(/^([0-9]{1,6}[hms])+$/, 'must be a duration in hours, minutes and seconds, such as 90s, 15m or 1h30m');

export function durationMs(duration: string): number {
  const parts = [...duration.matchAll(/(\d+)([hms])/g)];
  return parts.reduce((sum, [, count, unit = '']) => sum + Number(count) * (unitMs[unit] ?? 0), 0);
}
