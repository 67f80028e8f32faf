/** What is wrong with a value, and what its author probably meant. */
import { z } from 'zod';

export interface Fault {
  field: PropertyKey[];
  what: string;
}

/** For a schema's `superRefine`. */
export function report(faults: Fault[], context: z.RefinementCtx): void {
  for (const { field, what } of faults) context.addIssue({ code: 'custom', path: field, message: what });
}

export function check(schema: z.ZodType, value: unknown): { data?: unknown; faults: Fault[] } {
  // Only while it checks does zod tell which schema an unknown key offended.
  const knownKeys = new Map<string, string[]>();
  const { data, error } = schema.safeParse(value, {
    reportInput: true,
    error: ({ input, inst, path = [] }) => {
      if (inst instanceof z.ZodObject) knownKeys.set(path.join('.'), Object.keys(inst.shape));
      return input === undefined ? 'is required' : undefined;
    },
  });
  const faults = (error?.issues ?? []).flatMap((issue): Fault[] => {
    if (issue.code !== 'unrecognized_keys')
      return [{ field: issue.path, what: issue.message + suggest(likelyValue(issue)) }];
    return issue.keys.map((key) => {
      const advice =
        suggest(nearest(key, knownKeys.get(issue.path.join('.')) ?? [])) || '. Check its spelling and indentation';
      return { field: [...issue.path, key], what: `is not a known key${advice}` };
    });
  });
  return { data, faults };
}

const suggest = (fix: string | undefined): string => (fix === undefined ? '' : `. Did you mean ${fix}?`);

function likelyValue(issue: z.core.$ZodIssue): string | undefined {
  const { input } = issue;
  if (
    issue.code === 'invalid_type' &&
    issue.expected === 'string' &&
    (typeof input === 'number' || typeof input === 'boolean')
  ) {
    return `"${input}", in quotes`;
  }
  if (typeof input !== 'string') return undefined;
  if (issue.code === 'invalid_type' && issue.expected === 'array') return JSON.stringify([input.slice(0, 64)]);
  if (issue.code === 'invalid_value') return nearest(input, issue.values.map(String));
  const [, count, prefix] = /^([\d.]{1,10}) ?([MGT])i?B?$/i.exec(input) ?? [];
  return issue.path.at(-1) === 'size' && prefix ? `${count}${prefix.toUpperCase()}i` : undefined;
}

/** The closest word, if it is within a slip or two. */
function nearest(typed: string, words: string[]): string | undefined {
  if (typed.length > 64) return undefined;
  const [best] = words
    .map((word) => ({ word, slips: editDistance(typed.toLowerCase(), word.toLowerCase()) }))
    .sort((a, b) => a.slips - b.slips);
  return best && best.slips <= Math.max(2, best.word.length / 4) && best.slips < best.word.length
    ? best.word
    : undefined;
}

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (const [row, letter] of [...a].entries()) {
    const current = [row + 1];
    for (let column = 0; column < b.length; column++) {
      const [diagonal = 0, above = 0, left = 0] = [previous[column], previous[column + 1], current[column]];
      current.push(Math.min(above + 1, left + 1, diagonal + Number(letter !== b[column])));
    }
    previous = current;
  }
  return previous.at(-1) ?? 0;
}
