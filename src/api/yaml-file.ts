/** Files as people save them, and errors that point to the line. */
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { isMap, isNode, isScalar, LineCounter, parseAllDocuments, type Document } from 'yaml';
import type { z } from 'zod';
import { check } from './faults.ts';

const maxFileBytes = 2 ** 20;
const maxFaults = 10;

/** `-` is standard input. */
export async function readTextFile(path: string): Promise<string> {
  const bytes = await buffer(createReadStream(path, { end: maxFileBytes, fd: path === '-' ? 0 : undefined })).catch(
    (error: NodeJS.ErrnoException) => {
      throw new Error(`${path} cannot be read: ${error.code === 'ENOENT' ? 'there is no such file' : error.message}`);
    },
  );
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
  const [first, second] = documentsOf(path, text);
  if (second) throw new Error(second.at([], 'a second document begins here, but the file may hold only one'));
  return checked([first], () => schema)[0] as z.output<Schema>;
}

/** The same for any number of documents, each with the schema that suits it. */
export const parseYamlDocuments = (path: string, text: string, schemaFor: (value: unknown) => z.ZodType): unknown[] =>
  checked(documentsOf(path, text), schemaFor);

interface Parsed {
  value: unknown;
  /** Puts the file and the field's line before a message. */
  at: (field: PropertyKey[], what: string) => string;
}

/** As Kubernetes does, it takes a key with no value for one that is not there. */
const withoutNulls = (_key: unknown, value: unknown): unknown =>
  value instanceof Object && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).filter(([, each]) => each !== null))
    : value;

function documentsOf(path: string, text: string): [Parsed, ...Parsed[]] {
  const lineCounter = new LineCounter();
  const at = (offset: number, what: string): string => `${path}:${lineCounter.linePos(offset).line}: ${what}`;
  // A mark in the middle comes from files that were joined.
  const clean = text.replace(/\r\n?/g, '\n').replace(/^\uFEFF/gm, '');
  const all = parseAllDocuments(clean, { lineCounter, prettyErrors: false, merge: true });
  const [syntax] = all.flatMap(({ errors }) => errors);
  if (syntax)
    throw new Error(
      at(syntax.pos[0], syntax.code === 'TAB_AS_INDENT' ? 'indent with spaces, not tabs' : syntax.message),
    );

  const valueOf = (document: Document.Parsed): unknown => {
    try {
      return document.toJS({ reviver: withoutNulls });
    } catch (error) {
      throw new Error(at(document.range[0], (error as Error).message), { cause: error });
    }
  };
  const [first, ...rest] = all
    .map((document): Parsed => ({ value: valueOf(document), at: (field, what) => at(offsetOf(document, field), what) }))
    .filter(({ value }) => value !== null);
  if (!first) throw new Error(`${path} is empty`);
  return [first, ...rest];
}

function checked(documents: Parsed[], schemaFor: (value: unknown) => z.ZodType): unknown[] {
  const results = documents.map(({ value, at }) => {
    const { data, faults } = check(schemaFor(value), value);
    return { data, lines: faults.map(({ field, what }) => at(field, `${field.join('.') || 'the file'}: ${what}`)) };
  });
  const lines = results.flatMap((result) => result.lines);
  const more = lines.length > maxFaults ? [`and ${lines.length - maxFaults} more`] : [];
  if (lines.length > 0) throw new Error([...lines.slice(0, maxFaults), ...more].join('\n'));
  return results.map(({ data }) => data);
}

/** Where a field is, or for one that is missing, what should hold it. */
function offsetOf(document: Document, field: PropertyKey[]): number {
  if (field.length === 0) return document.range?.[0] ?? 0;
  const parent = document.getIn(field.slice(0, -1), true);
  const key = isMap(parent) && parent.items.find((pair) => isScalar(pair.key) && pair.key.value === field.at(-1))?.key;
  const node = key || document.getIn(field, true);
  return (isNode(node) ? node.range?.[0] : undefined) ?? offsetOf(document, field.slice(0, -1));
}
