import type { StatusResponse, Timestamp } from '../../buildkit/messages.ts';
import { isImportStep } from './rehearsal.ts';

const nanosecondsOf = (time: Timestamp | undefined): bigint =>
  time ? time.seconds * 10n ** 9n + BigInt(time.nanos) : 0n;

/** A build that joins another's steps is sent all that they have reported so far. The client is to see that once. */
export class Replays {
  /** For each state of a step, each progress bar and each log, the time of the last report that was shown. */
  readonly #shownUntil = new Map<string, bigint>();
  readonly #ran = new Set<string>();
  readonly #imports = new Map<string, string>();

  /** Takes out of the status whatever has been shown. */
  filter(status: StatusResponse): void {
    // Not the reports of this status, of which several may bear one time.
    const now = new Map<string, bigint>();
    const isNew = (what: string, time: Timestamp | undefined): boolean => {
      if (nanosecondsOf(time) <= (this.#shownUntil.get(what) ?? -1n)) return false;
      now.set(what, nanosecondsOf(time));
      return true;
    };
    status.vertexes = status.vertexes.filter((vertex) => {
      const { digest, name, inputs, cached, started, completed, error } = vertex;
      // Each of the builds imports the client's own caches for itself.
      if (isImportStep(vertex) && !this.#imports.has(name)) this.#imports.set(name, digest);
      if (isImportStep(vertex) && this.#imports.get(name) !== digest) return false;
      // What ran in a rehearsal that has ended is in the cache now. To the client it ran.
      if (this.#ran.has(digest) && (cached || !started)) return false;
      if (completed && !cached && !error && inputs.length > 0) this.#ran.add(digest);
      return isNew(`${digest} ${nanosecondsOf(started)} ${completed !== undefined} ${error}`, undefined);
    });
    status.statuses = status.statuses.filter(({ vertex, id, timestamp }) => isNew(`${vertex} ${id}`, timestamp));
    status.logs = status.logs.filter(({ vertex, stream, timestamp }) => isNew(`${vertex} ${stream}`, timestamp));
    for (const [what, time] of now) this.#shownUntil.set(what, time);
  }
}
