import { limits } from '../../api/router-limits.ts';
import type { Call } from '../calls/call.ts';
import { Rendezvous } from '../calls/rendezvous.ts';

/** One connection, as far as it matters for whose calls it carries. */
export interface Carrier {
  /** Is equal for all connections of one client. */
  owner: string;
  /** It has asked for the workers, as a client does before it builds. Most connections of a proxy have not. */
  hasGreeted: boolean;
}

/** A client sends a build's Solve and its first other calls together, but in any order. */
const ownSolveMs = 2000;

const idOf = ({ owner }: Carrier, call: Call, ref: string): string =>
  JSON.stringify([owner, call.header(':authority'), ref]);

/**
 * Finds the job that a call belongs to by its ref. A proxy may spread one job's calls over several connections. But two
 * nodes of one buildx builder also send one ref on two connections, for a job each. So a connection's own job comes first.
 */
export class JobIndex<Job> {
  readonly #byClient = new Rendezvous<Job>();
  readonly #byConnection = new WeakMap<Carrier, Rendezvous<Job>>();
  readonly #mayHaveTwin: (job: Job) => boolean;
  /** For each job, the other connections that have been taken to carry its calls. */
  readonly #joined = new Map<Job, Carrier[]>();

  /** `mayHaveTwin` says whether another node of the client's builder may send the same ref. */
  constructor(mayHaveTwin: (job: Job) => boolean) {
    this.#mayHaveTwin = mayHaveTwin;
  }

  /** The job whose ref a Solve on this connection would take. */
  rivalOf(carrier: Carrier, call: Call, ref: string): Job | undefined {
    const id = idOf(carrier, call, ref);
    const other = this.#byClient.get(id);
    return this.#of(carrier).get(id) ?? (other !== undefined && this.#mayHaveTwin(other) ? undefined : other);
  }

  /** Gives the function that takes the job out again. */
  add(carrier: Carrier, call: Call, ref: string, job: Job): () => void {
    const id = idOf(carrier, call, ref);
    this.#joined.set(job, [carrier]);
    this.#of(carrier).arrive(id, job);
    this.#byClient.arrive(id, job);
    return () => {
      this.#byClient.leave(id, job);
      for (const each of this.#joined.get(job) ?? []) this.#of(each).leave(id, job);
      this.#joined.delete(job);
    };
  }

  /** Without waiting, and so perhaps the twin of one that is about to come. */
  peek(carrier: Carrier, call: Call, ref: string): Job | undefined {
    const id = idOf(carrier, call, ref);
    return this.#of(carrier).get(id) ?? this.#byClient.get(id);
  }

  async find(carrier: Carrier, call: Call, ref: string, limitMs: number = limits.solveMs): Promise<Job | undefined> {
    const [id, own] = [idOf(carrier, call, ref), this.#of(carrier)];
    const any = own.get(id) ?? (await this.#byClient.wait(id, call.over, limitMs));
    if (any === undefined || !carrier.hasGreeted || !this.#mayHaveTwin(any)) return own.get(id) ?? any;
    const job = await own.wait(id, call.over, ownSolveMs);
    if (job !== undefined || call.over.aborted) return job;
    // From now on a Solve of this ref is refused on this connection, so that two builds' calls can never be mixed.
    if (this.#joined.get(any)?.push(carrier)) own.arrive(id, any);
    return any;
  }

  #of(carrier: Carrier): Rendezvous<Job> {
    const jobs = this.#byConnection.get(carrier) ?? new Rendezvous<Job>();
    this.#byConnection.set(carrier, jobs);
    return jobs;
  }
}
