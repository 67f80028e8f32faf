/** Header compression (RFC 7541). We read all of it, and write plain literals. */
import { ErrorCode, ProtocolError } from './errors.ts';
import { huffmanLengths, staticTable, type Field } from './hpack-tables.ts';

/** One character for each byte. A name that repeats has a list, as a session's methods do. */
export type Headers = Record<string, string | string[] | undefined>;

const maxTableSize = 4096;
const sizeOf = ([name, value]: Field): number => name.length + value.length + 32;
const isResize = (kind: number): boolean => (kind & 0xe0) === 0x20;
const malformed = (what: string): ProtocolError => new ProtocolError(ErrorCode.compression, what);

/** Empties the peer's table, so that it does not matter how large a one it allows. */
const noTable = '\x20';

export function encodeHeaders(headers: Headers): Buffer {
  let [pseudo, regular] = ['', ''];
  for (const [name, values = []] of Object.entries(headers)) {
    for (const value of typeof values === 'string' ? [values] : values) {
      const literal = `\0${withLength(name)}${withLength(value)}`;
      if (name.startsWith(':')) pseudo += literal;
      else regular += literal;
    }
  }
  return Buffer.from(noTable + pseudo + regular, 'latin1');
}

function withLength(text: string): string {
  if (text.length < 127) return String.fromCharCode(text.length) + text;
  const bytes = [127];
  let rest = text.length - 127;
  for (; rest >= 128; rest >>= 7) bytes.push(128 | (rest & 127));
  return String.fromCharCode(...bytes, rest) + text;
}

export function headersOf(fields: Field[]): Headers {
  const headers = Object.create(null) as Headers;
  for (const [name, value] of fields) {
    const earlier = headers[name];
    if (Array.isArray(earlier)) earlier.push(value);
    else headers[name] = earlier === undefined ? value : [earlier, value];
  }
  return headers;
}

/** Must see every block of its connection, in order: each may refer to fields of earlier ones. */
export class HeaderDecoder {
  readonly #maxListSize: number;
  /** Newest first. */
  readonly #table: Field[] = [];
  #tableSize = 0;
  #capacity = maxTableSize;

  constructor(maxListSize: number) {
    this.#maxListSize = maxListSize;
  }

  decode(block: Buffer): Field[] {
    const cursor = new Cursor(block);
    while (!cursor.atEnd && isResize(cursor.peek())) this.#resize(cursor.integer(5));
    const fields: Field[] = [];
    for (let listSize = 0; !cursor.atEnd;) {
      const field = this.#next(cursor);
      // A short block can name one long field many times.
      listSize += sizeOf(field);
      if (listSize > this.#maxListSize) throw new ProtocolError(ErrorCode.calmDown, 'the headers are too long');
      fields.push(field);
    }
    return fields;
  }

  #next(cursor: Cursor): Field {
    const kind = cursor.peek();
    if (isResize(kind)) throw malformed('the header table is resized after a field');
    if (kind & 0x80) return this.#entry(cursor.integer(7));
    return kind & 0x40 ? this.#remember(this.#literal(cursor, 6)) : this.#literal(cursor, 4);
  }

  #resize(capacity: number): void {
    if (capacity > maxTableSize) throw malformed('the header table is too large');
    this.#capacity = capacity;
    this.#evict();
  }

  #literal(cursor: Cursor, indexBits: number): Field {
    const index = cursor.integer(indexBits);
    return [index === 0 ? cursor.text() : this.#entry(index)[0], cursor.text()];
  }

  #entry(index: number): Field {
    const field = staticTable[index - 1] ?? this.#table[index - 1 - staticTable.length];
    if (!field) throw malformed(`no header has the index ${index}`);
    return field;
  }

  #remember(field: Field): Field {
    this.#table.unshift(field);
    this.#tableSize += sizeOf(field);
    this.#evict();
    return field;
  }

  #evict(): void {
    while (this.#tableSize > this.#capacity) this.#tableSize -= sizeOf(this.#table.pop() as Field);
  }
}

class Cursor {
  readonly #block: Buffer;
  #offset = 0;

  constructor(block: Buffer) {
    this.#block = block;
  }

  get atEnd(): boolean {
    return this.#offset >= this.#block.length;
  }

  peek(): number {
    const byte = this.#block[this.#offset];
    if (byte === undefined) throw malformed('the headers are cut short');
    return byte;
  }

  /** It starts in the low bits of this byte, and goes on in the next ones if those are all set. */
  integer(bits: number): number {
    const full = (1 << bits) - 1;
    let value = this.#take() & full;
    for (let shift = 0, more = value === full; more; shift += 7) {
      if (shift > 21) throw malformed('a number in the headers is too large');
      const byte = this.#take();
      value += (byte & 127) << shift;
      more = byte > 127;
    }
    return value;
  }

  text(): string {
    const compressed = this.peek() > 127;
    const length = this.integer(7);
    const bytes = this.#block.subarray(this.#offset, (this.#offset += length));
    if (bytes.length < length) throw malformed('the headers are cut short');
    return compressed ? expand(bytes) : bytes.toString('latin1');
  }

  #take(): number {
    const byte = this.peek();
    this.#offset += 1;
    return byte;
  }
}

const endMark = 256;
const shortestCode = 5;
/** In the order of their codes. */
const symbols = [...huffmanLengths.keys()].sort((a, b) => (huffmanLengths[a] ?? 0) - (huffmanLengths[b] ?? 0));
const codesOfLength = Array.from({ length: 31 }, (_, bits) => huffmanLengths.filter((one) => one === bits).length);

function expand(bytes: Buffer): string {
  const text = Buffer.allocUnsafe(Math.floor((8 * bytes.length) / shortestCode));
  // `rank` is the place of the bits so far among the codes of their length, once `shorter` codes are passed over.
  let [length, bits, rank, shorter] = [0, 0, 0, 0];
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) {
      rank = 2 * rank + ((byte >> bit) & 1);
      const count = codesOfLength[++bits] ?? 0;
      if (rank >= count) {
        rank -= count;
        shorter += count;
        continue;
      }
      const symbol = symbols[shorter + rank] ?? endMark;
      if (symbol === endMark) throw malformed('a header holds the end mark');
      text[length++] = symbol;
      bits = rank = shorter = 0;
    }
  }
  const padding = (1 << bits) - 1;
  if (bits > 7 || ((bytes.at(-1) ?? 0) & padding) !== padding) throw malformed('a header is wrongly padded');
  return text.toString('latin1', 0, length);
}
