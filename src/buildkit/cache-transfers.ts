/** A daemon sets the store no deadline. These read from a build's progress how long the store has kept it waiting. */
import type { StatusResponse } from './messages.ts';

/** For each answer, and for each layer. */
export const patienceMs = 8000;
/** On top of that. A store that is slower is not worth waiting for. */
const msPerByte = 1000 / 2 ** 20;

export class StoreIsSilent extends Error {
  constructor() {
    super('the store has gone silent, or is slower than 1 MiB a second');
  }
}

export class Downloads {
  /** The layers that have come. */
  readonly blobs = new Set<string>();
  /** Whether any step's result was to come from a store. */
  began = false;

  readonly #patienceMs: number;
  /** Not sources: a base image comes from its own registry, as it would without us. */
  readonly #steps = new Set<string>();
  readonly #fetching = new Set<string>();
  readonly #unpacking = new Set<string>();
  readonly #received = new Map<string, number>();
  #deadline = Infinity;

  constructor(patience = patienceMs) {
    this.#patienceMs = patience;
  }

  see({ vertexes, statuses }: StatusResponse, now: number): void {
    const wasWaiting = this.#waiting;
    let earnedMs = 0;
    for (const { digest, inputs, cached, started, completed, error } of vertexes) {
      if (inputs.length > 0) this.#steps.add(digest);
      if (!started || !this.#steps.has(digest)) continue;
      // A cached step is opened again while its layers are fetched, and is then shown without its inputs.
      const refetched = inputs.length === 0;
      this.began ||= refetched || (cached && error !== '');
      toggle(this.#fetching, digest, !completed && (refetched || cached));
    }
    for (const { id, vertex, current, completed } of statuses.filter(({ vertex }) => this.#steps.has(vertex))) {
      if (!id.startsWith('sha256:')) {
        toggle(this.#unpacking, `${vertex} ${id}`, !completed);
        continue;
      }
      earnedMs += completed ? Infinity : Math.max(0, Number(current) - (this.#received.get(id) ?? 0)) * msPerByte;
      this.#received.set(id, Number(current));
      if (completed) this.blobs.add(id);
    }
    if (!this.#waiting) this.#deadline = Infinity;
    else this.#deadline = Math.min(wasWaiting ? this.#deadline + earnedMs : Infinity, now + this.#patienceMs);
  }

  isOverdue(now: number): boolean {
    return now > this.#deadline;
  }

  get #waiting(): boolean {
    return this.#fetching.size > 0 && this.#unpacking.size === 0;
  }
}

const writing = 'writing layer ';
const compressing = 'preparing build cache for export';
/** Each of an export's entries is a step of its own. */
const exporting = 'exporting cache to ';

/** An upload reports only its beginning and its end. */
export class Uploads {
  /** The layers that were written, and that the builder holds, with their sizes. */
  readonly blobs = new Map<string, number>();
  /** Those that it was to write, and does not hold. */
  readonly unwritten = new Set<string>();
  /** When the last entry's layers were compressed. */
  preparedAt = 0;
  /** Why the first entry to fail did. */
  error: string | undefined;

  readonly #prepared = new Set<string>();
  readonly #written = new Set<string>();
  readonly #sizeOf: (digest: string) => Promise<number | undefined>;
  /** How long each thing that is under way may take. */
  readonly #open = new Map<string, number>();
  #lastNewsAt: number;

  constructor(sizeOf: (digest: string) => Promise<number | undefined>, now: number) {
    [this.#sizeOf, this.#lastNewsAt] = [sizeOf, now];
  }

  /** How many entries have their layers compressed. */
  get prepared(): number {
    return this.#prepared.size;
  }

  /** How many are in the store. */
  get written(): number {
    return this.#written.size;
  }

  async see({ vertexes, statuses }: StatusResponse, now: number): Promise<void> {
    for (const { digest, completed, error } of vertexes.filter(({ name }) => name.startsWith(exporting))) {
      if (error) this.error ??= error;
      else if (completed) this.#written.add(digest);
    }
    for (const { id, vertex, completed } of statuses) {
      this.#lastNewsAt = now;
      if (id === compressing && completed) {
        this.#prepared.add(vertex);
        this.preparedAt = now;
      }
      const digest = id.startsWith(writing) ? id.slice(writing.length) : undefined;
      const bytes = digest && (await this.#sizeOf(digest));
      if (digest && bytes) this.blobs.set(digest, bytes);
      else if (digest) this.unwritten.add(digest);
      if (completed) this.#open.delete(`${vertex} ${id}`);
      else this.#open.set(`${vertex} ${id}`, id === compressing ? Infinity : (bytes || 0) * msPerByte);
    }
  }

  isOverdue(now: number, patience: number): boolean {
    return now - this.#lastNewsAt > [...this.#open.values()].reduce((sum, ms) => sum + ms, patience);
  }
}

function toggle(set: Set<string>, member: string, present: boolean): void {
  if (present) set.add(member);
  else set.delete(member);
}
