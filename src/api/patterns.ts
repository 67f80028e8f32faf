import { z } from 'zod';

/** In a pattern, `*` stands for any text. Nothing else is special. */
export const patternsSchema = z
  .array(z.string().min(1).max(256))
  .min(1, 'must list at least one pattern')
  .max(64, 'may list up to 64 patterns');

/** Not a regular expression, which several stars would make slow on text of a stranger's choosing. */
function matches(pattern: string, text: string): boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop();
  if (last === undefined) return text === first;
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const part of middle) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.length - last.length >= at && text.endsWith(last);
}

/** The text may be a pattern itself. Only a star takes a star, so all that it stands for then matches too. */
export const matchesAny = (patterns: readonly string[], text: string): boolean =>
  patterns.some((pattern) => matches(pattern, text));
