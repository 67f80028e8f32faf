import { z } from 'zod';
import { admission } from './schema.ts';

const prefixes = ['K', 'M', 'G', 'T', 'P', 'E'];
const notation = '^[1-9][0-9]{0,5}([.][0-9]{1,3})?[MGT]i?$';
const message = 'must be a size such as 50Gi, in M, Mi, G, Gi, T or Ti';

/** Checked by CEL and not by a pattern, since a pattern's refusal cannot show an example. */
export const sizeSchema = z
  .string()
  .max(16)
  .refine((size) => new RegExp(notation).test(size), message)
  .meta(admission({ rule: `self.matches('${notation}')`, message }));

/** Reads any quantity that the API server may report for a volume. */
export function sizeBytes(quantity: string): number {
  const [, count, prefix = '', binary] = /^(.*?)(?:([kKMGTPEm])(i)?)?$/.exec(quantity) ?? [];
  const power = prefix === 'm' ? -1 : prefixes.indexOf(prefix.toUpperCase()) + 1;
  return Math.ceil(Number(count) * (binary ? 1024 : 1000) ** power);
}

/** Rounds to what a person wants to read, such as `1.5Gi`. The result is still a quantity. */
export function formatSize(bytes: number): string {
  const power = Math.floor(Math.log2(Math.max(bytes, 1)) / 10);
  return power === 0 ? String(bytes) : `${Number((bytes / 1024 ** power).toFixed(1))}${prefixes[power - 1]}i`;
}
