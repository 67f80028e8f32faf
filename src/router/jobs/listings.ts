import { createHash } from 'node:crypto';
import { MessageReader } from '../../buildkit/framing.ts';
import { decode, FilePacketSchema } from '../../buildkit/messages.ts';

/** A packet that lists an entry leaves its type out, and so begins with that field. Those with data need no decoding. */
const entryTag = 0x12;

/** A digest of the first `count` paths of a listing. */
interface Mark {
  count: number;
  digest: string;
}

/**
 * A client writes an output over what its directory holds. So a second builder's output hides a first one's half only
 * if it has all the same names, which a step that names a file by the time, say, does not give.
 */
export class Listings {
  readonly #abandoned: Mark[] = [];
  #current: Listing[] = [];

  /** Gives the function that is to read what a builder sends for one directory. */
  follow(): (chunk: Buffer) => void {
    const listing = new Listing(this.#abandoned.map(({ count }) => count));
    this.#current.push(listing);
    return (chunk) => listing.read(chunk);
  }

  /** The builder is lost. */
  abandon(): void {
    this.#abandoned.push(...this.#current.map((listing) => listing.mark()).filter(({ count }) => count > 0));
    this.#current = [];
  }

  /** Whether the directories may hold names that only a lost builder sent. */
  get haveLeftovers(): boolean {
    return this.#abandoned.some(({ count, digest }) => !this.#current.some(({ marks }) => marks.get(count) === digest));
  }
}

/** Builders list a directory in one order, so one listing must begin with the other. It takes no memory for each name. */
class Listing {
  readonly marks = new Map<number, string>();

  readonly #wanted: number[];
  readonly #reader = new MessageReader();
  readonly #hash = createHash('sha256');
  #count = 0;
  #unreadable = false;

  constructor(wanted: number[]) {
    this.#wanted = wanted;
  }

  read(chunk: Buffer): void {
    if (this.#unreadable) return;
    try {
      for (const message of this.#reader.read(chunk)) if (message[0] === entryTag) this.#add(message);
    } catch {
      this.#unreadable = true;
    }
  }

  mark(): Mark {
    if (this.#unreadable) return { count: Infinity, digest: '' };
    return { count: this.#count, digest: this.#hash.copy().digest('hex') };
  }

  #add(message: Buffer): void {
    this.#hash.update(decode(FilePacketSchema, message).entry?.path ?? '').update('\0');
    if (this.#wanted.includes(++this.#count)) this.marks.set(this.#count, this.mark().digest);
  }
}
