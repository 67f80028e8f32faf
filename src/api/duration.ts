import { z } from 'zod';
import { admission } from './schema.ts';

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

export function durationBetween(min: string, max: string): z.ZodString {
  const message = `must be between ${min} and ${max}`;
  return durationSchema
    .refine((duration) => durationMs(duration) >= durationMs(min) && durationMs(duration) <= durationMs(max), message)
    .meta(admission({ rule: `duration(self) >= duration('${min}') && duration(self) <= duration('${max}')`, message }));
}

/** Three years at most, so that any certificate fits into the last third of its CA's life. */
export const certificateLifetime = durationBetween('1m', '26280h');
