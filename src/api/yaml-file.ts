/** Files as people save them, and errors that point to the line. */
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { isMap, isNode, isScalar, LineCounter, parseAllDocuments, type Document } from 'yaml';
import type { z } from 'zod';

const maxFileBytes = 2 ** 20;
const maxFaults = 10;

export async function readTextFile(path: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: maxFileBytes })).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`${path} cannot be read: ${error.code === 'ENOENT' ? 'there is no such file' : error.message}`);
  });
  if (bytes.length > maxFileBytes) throw new Error(`${path} is over the limit of 1 MiB. Is it the right file?`);
  try {
    return decodeText(bytes);
  } catch {
    throw new Error(`${path} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

/** UTF-16 shows in its byte-order mark or, without one, in the zero half of the first character. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  const bigEndian = (first === 0xfe && second === 0xff) || first === 0;
  return new TextDecoder(littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8', { fatal: true }).decode(bytes);
}

/** Reads a file of one YAML document. The error has a line for each fault, in the form `path:line: field: what`. */
export function parseYamlFile<Schema extends z.ZodType>(path: string, text: string, schema: Schema): z.output<Schema> {
  const lineCounter = new LineCounter();
  const at = (offset: number, what: string): string => `${path}:${lineCounter.linePos(offset).line}: ${what}`;
  const all = parseAllDocuments(text.replace(/\r\n?/g, '\n'), { lineCounter, prettyErrors: false, merge: true });
  const [syntax] = all.flatMap(({ errors }) => errors);
  if (syntax)
    throw new Error(
      at(syntax.pos[0], syntax.code === 'TAB_AS_INDENT' ? 'indent with spaces, not tabs' : syntax.message),
    );

  const [document, second] = all.filter((one) => one.toJS() !== null);
  if (!document) throw new Error(`${path} is empty`);
  if (second) throw new Error(at(second.range[0], 'a second document begins here, but the file may hold only one'));

  const result = schema.safeParse(document.toJS(), {
    error: ({ input }) => (input === undefined ? 'is required' : undefined),
  });
  if (result.success) return result.data;
  const faults = result.error.issues.flatMap((issue) =>
    issue.code === 'unrecognized_keys'
      ? issue.keys.map((key) => ({
          field: [...issue.path, key],
          what: 'is not a known key. Check its spelling and indentation',
        }))
      : [{ field: issue.path, what: issue.message }],
  );
  const lines = faults.map(({ field, what }) =>
    at(offsetOf(document, field), `${field.join('.') || 'the file'}: ${what}`),
  );
  throw new Error(lines.slice(0, maxFaults).join('\n'));
}

/** Where a field is, or for one that is missing, what should hold it. */
function offsetOf(document: Document, field: PropertyKey[]): number {
  if (field.length === 0) return 0;
  const parent = document.getIn(field.slice(0, -1), true);
  const key = isMap(parent) && parent.items.find((pair) => isScalar(pair.key) && pair.key.value === field.at(-1))?.key;
  const node = key || document.getIn(field, true);
  return (isNode(node) ? node.range?.[0] : undefined) ?? offsetOf(document, field.slice(0, -1));
}
