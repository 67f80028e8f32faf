import { createHash } from 'node:crypto';
import { parseArgs } from 'node:util';

const { values } = parseArgs({
  options: { builds: { type: 'string', default: '500' }, seed: { type: 'string', default: '1' } },
});

export const wanted = Number(values.builds);
if (!Number.isInteger(wanted) || wanted < 1) throw new Error('--builds takes a positive whole number');

/** Sorted by this, things come in an order that the seed decides. */
export const rankOf = (name: string) => createHash('sha256').update(`${values.seed} ${name}`).digest('hex');
