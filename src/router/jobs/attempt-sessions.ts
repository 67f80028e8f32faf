import { limits } from '../../api/router-limits.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Stream } from '../../buildkit/http2/stream.ts';
import type { SolveRequest } from '../../buildkit/messages.ts';
import { sessionsOf, sharedSessionsIn } from '../../buildkit/named-sessions.ts';
import { onAbort } from '../../util/abort.ts';
import { within } from '../../util/timing.ts';
import type { Sessions, SessionUser, SharedOffer } from '../sessions/sessions.ts';
import { activeBuildsNaming } from './active-builds.ts';
import { refIsTaken, sessionIsTaken, sessionNeverCame } from './refusals.ts';

interface Parts {
  solve: SolveRequest;
  sessions: Sessions;
  user: SessionUser;
  /** Whether a ref is that of one of the client's jobs at this router. */
  isOwnJob: (ref: string) => boolean;
  /** For each call that the builder makes in the job's own session. */
  onCall: (headers: Headers, stream: Stream) => void;
}

/** A definition may name any number of sessions that have long ended. */
const maxAwaited = 64;

/** The sessions that one attempt has its builder offered. None of them may be another client's. */
export class AttemptSessions {
  readonly #parts: Parts;
  readonly #checked = new Set<string>();
  readonly #offers = new Map<string, Promise<SharedOffer | undefined>>();
  #own: SharedOffer | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The job's own session, if that has not come. */
  get missing(): string | undefined {
    return (!this.#own && this.#parts.solve.session) || undefined;
  }

  /** For the ref and the sessions that the Solve names. */
  requireOwnNames(): Promise<void> {
    return this.#requireOwn(sessionsOf(this.#parts.solve), this.#parts.solve.ref);
  }

  /** Before the builder hears of the job. Shared sessions follow with its first steps, when its siblings are known. */
  begin(): void {
    const { solve, user, onCall } = this.#parts;
    const [own, ...others] = [solve.session, solve.sourcePolicySession];
    this.#offer(others.filter((id) => id && id !== own));
    if (!own) return;
    this.#offer([own]);
    void this.get(own)?.then((shared) => {
      this.#own = shared;
      shared?.offer.on('call', onCall);
      onAbort(user.over, () => shared?.offer.off('call', onCall));
    });
  }

  async use(ids: string[]): Promise<void> {
    await this.#requireOwn(ids);
    this.#offer(ids);
  }

  /**
   * For the sessions of a result that the build starts from. Without one, a daemon takes the directory of that name from
   * the build's own session, and so builds the wrong files.
   */
  async require(ids: string[]): Promise<void> {
    await this.use(ids);
    for (const id of ids) {
      if (!(await within(limits.solveMs, Promise.resolve(this.get(id))))) throw sessionNeverCame(id);
    }
  }

  get(id: string): Promise<SharedOffer | undefined> | undefined {
    return this.#offers.get(id);
  }

  /** Resolves when the client is done with this builder's calls in the job's own session. */
  async ended(): Promise<void> {
    await this.#own?.offer.ended;
  }

  #offer(ids: string[]): void {
    const { sessions, user } = this.#parts;
    for (const id of ids) {
      if (this.#offers.has(id) || (this.#offers.size >= maxAwaited && !sessions.get(id))) continue;
      this.#offers.set(id, sessions.offer(id, user));
    }
  }

  async #requireOwn(ids: string[], ref?: string): Promise<void> {
    const { sessions, user, isOwnJob } = this.#parts;
    sessions.requireOwn(ids, user.owner);
    const unchecked = ids.filter((id) => !this.#checked.has(id) && !sessions.isOffered(id, user.daemon));
    if (unchecked.length === 0 && !ref) return;
    for (const build of await activeBuildsNaming(ref ? [ref, ...unchecked] : unchecked, user.link, user.over)) {
      if (build.ref === ref) throw refIsTaken(ref);
      if (!isOwnJob(build.ref) && sharedSessionsIn(build.options).some((id) => unchecked.includes(id))) {
        throw sessionIsTaken();
      }
    }
    for (const id of unchecked) this.#checked.add(id);
  }
}
