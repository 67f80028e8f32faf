import { EventEmitter } from 'node:events';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { GatewaySolveRequest, SolveRequest } from '../../buildkit/messages.ts';
import { keyOf, type Clues, type RepoKey } from '../../repo-key/index.ts';
import type { Call } from '../calls/call.ts';
import type { Seat } from '../placement/dispatcher.ts';
import type { BuildCache } from '../remote-cache/build-cache.ts';
import type { Binding } from './binding.ts';
import { formerKeyOf, withGatewaySolve } from './clues.ts';
import { Steps } from './steps.ts';

interface Parts {
  /** Stands for the client's connection. */
  connection: object;
  bind: (key: string) => Binding;
  admit: (job: Job, seat: Seat) => Promise<BuildCache | undefined>;
}

/** One Solve, and what its Session, Status and gateway calls need to know of it. */
export class Job extends EventEmitter<{ bound: [] }> {
  readonly call: Call;
  readonly solve: SolveRequest;
  readonly connection: object;
  readonly formerKey: string;
  readonly steps = new Steps();
  /** Settles for all the job's calls at once: a client that is refused only some of them waits 15 s for the rest. */
  readonly seat: Promise<Seat>;
  /** These two are final once the job has started. */
  clues: Clues;
  repo: RepoKey;
  binding: Binding | undefined;
  /** Is set before anyone learns of the seat. */
  cache: BuildCache | undefined;

  readonly #bind: Parts['bind'];

  /** Throws if the build's key is refused. */
  constructor(call: Call, solve: SolveRequest, clues: Clues, { connection, bind, admit }: Parts) {
    super();
    [this.call, this.solve, this.connection, this.#bind] = [call, solve, connection, bind];
    [this.clues, this.repo, this.formerKey] = [clues, repoFrom(clues), formerKeyOf(clues)];
    this.setMaxListeners(0);
    const enter = async (seat: Seat): Promise<Seat> => {
      this.cache = await admit(this, seat);
      return seat;
    };
    this.seat = new Promise((resolve, reject) => {
      this.once('bound', () => void this.binding?.seat.then(enter).then(resolve, reject));
      call.onOver(() => reject(call.over.reason as Error));
    });
  }

  /** Asks for a builder. The first of the gateway's Solves has a say in which. */
  start(request?: GatewaySolveRequest): void {
    if (this.binding || this.call.over.aborted) return;
    if (request) [this.repo, this.clues] = [this.repoOf(request), withGatewaySolve(this.clues, request)];
    this.binding = this.#bind(this.repo.key);
    this.binding.keepFor(this.call);
    this.emit('bound');
  }

  /** One build may solve for several repos, and each keeps its own cache mounts. */
  repoOf(request: GatewaySolveRequest): RepoKey {
    return repoFrom(withGatewaySolve(this.clues, request));
  }

  /** Waits for the builder on behalf of another of the job's calls. */
  async seatFor(call: Call): Promise<Seat> {
    const seat = await this.seat;
    this.binding?.keepFor(call);
    return seat;
  }
}

function repoFrom(clues: Clues): RepoKey {
  const repo = keyOf(clues);
  if ('refusal' in repo) throw new GrpcError(Code.invalidArgument, repo.refusal);
  return repo;
}

/** Every session that the Solve will call on. The targets of a bake share some. */
export function sessionsOf({ session, sourcePolicySession, frontendAttrs }: SolveRequest): string[] {
  const shared = Object.entries(frontendAttrs).flatMap(([name, id]) =>
    name.startsWith('local-sessionid:') ? [id] : [],
  );
  return [session, sourcePolicySession, ...shared].filter(Boolean);
}
