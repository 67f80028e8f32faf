/** What makes a message malformed (RFC 9113, section 8). We pass headers on, so the next hop would get the blame. */
import type { Field } from './hpack-tables.ts';

/** A whole block, with its fields in the order in which they came. */
export interface HeaderBlock {
  streamId: number;
  fields: Field[];
  /** It ends the peer's half of the stream. */
  last: boolean;
}

const lowerCaseToken = /^[a-z0-9!#$%&'*+.^_`|~-]+$/;
/** As in Go, which sends what the RFC frowns on: bytes above ASCII, and a space at either end. */
const controlByte = /[^\t -~\x80-\xff]/;
const ofHttp1 = new Set(['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade']);

export function isRequest({ fields }: HeaderBlock): boolean {
  const pseudo = pseudoHeadersOf(fields, [':method', ':scheme', ':path', ':authority']);
  // nginx may send `host` in place of `:authority`.
  return [':method', ':scheme', ':path'].every((name) => pseudo?.get(name));
}

export const isResponse = ({ fields }: HeaderBlock): boolean => /^[2-9]\d\d$/.test(statusOf(fields));

/** Such as "100 Continue": the real response is still to come. HTTP/2 has no 101. */
export const isInterim = ({ fields, last }: HeaderBlock): boolean => !last && /^(?!101)1\d\d$/.test(statusOf(fields));

export const isTrailers = ({ fields, last }: HeaderBlock): boolean => last && fields.every(isRegular);

const statusOf = (fields: Field[]): string => pseudoHeadersOf(fields, [':status'])?.get(':status') ?? '';

/** Nothing unless they are known, come first and come once, and all the other fields are good. */
function pseudoHeadersOf(fields: Field[], known: string[]): Map<string, string> | undefined {
  const pseudo = new Map<string, string>();
  for (const [name, value] of fields) {
    if (!known.includes(name) || pseudo.has(name) || controlByte.test(value)) break;
    pseudo.set(name, value);
  }
  return fields.slice(pseudo.size).every(isRegular) ? pseudo : undefined;
}

function isRegular([name, value]: Field): boolean {
  if (name === 'te') return value.toLowerCase() === 'trailers';
  return lowerCaseToken.test(name) && !ofHttp1.has(name) && !controlByte.test(value);
}
