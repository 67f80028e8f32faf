import { EventEmitter } from 'node:events';
import type { SolveRequest } from '../../buildkit/messages.ts';
import type { Call } from '../calls/call.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import type { Seat } from '../placement/dispatcher.ts';
import type { BuildCache } from '../remote-cache/build-cache.ts';
import type { Additions } from './additions.ts';
import type { Binding } from './binding.ts';
import { Steps } from './steps.ts';

/** One Solve, and what its Session, Status and gateway calls need to know of it. */
export class Job extends EventEmitter<{ bound: [] }> {
  readonly call: Call;
  readonly solve: SolveRequest;
  readonly repo: RepoKey;
  readonly steps = new Steps();
  /** Settles for all the job's calls at once: a client that is refused only some of them waits 15 s for the rest. */
  readonly seat: Promise<Seat>;
  binding: Binding | undefined;
  /** These two are set before anyone else learns of the seat. */
  additions: Additions = {};
  cache: BuildCache | undefined;

  readonly #bind: () => Binding;

  constructor(call: Call, solve: SolveRequest, repo: RepoKey, bind: () => Binding) {
    super();
    [this.call, this.solve, this.repo, this.#bind] = [call, solve, repo, bind];
    this.setMaxListeners(0);
    this.seat = new Promise((resolve, reject) => {
      this.once('bound', () => void this.binding?.seat.then(resolve, reject));
      call.onOver(() => reject(call.over.reason as Error));
    });
  }

  /** Asks for a builder. */
  start(): void {
    if (this.binding || this.call.over.aborted) return;
    this.binding = this.#bind();
    this.binding.keepFor(this.call);
    this.emit('bound');
  }

  /** Waits for the builder on behalf of another of the job's calls. */
  async seatFor(call: Call): Promise<Seat> {
    const seat = await this.seat;
    this.binding?.keepFor(call);
    return seat;
  }
}

/** Every session that the Solve will call on. The targets of a bake share some. */
export function sessionsOf({ session, sourcePolicySession, frontendAttrs }: SolveRequest): string[] {
  const shared = Object.entries(frontendAttrs).flatMap(([name, id]) =>
    name.startsWith('local-sessionid:') ? [id] : [],
  );
  return [session, sourcePolicySession, ...shared].filter(Boolean);
}
