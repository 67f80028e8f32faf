import { Code, GrpcError, Header } from '../../buildkit/grpc.ts';
import { decode, SolveRequestSchema, SubjectSchema, type SolveRequest } from '../../buildkit/messages.ts';
import type { Client } from '../accept/identify.ts';
import type { Call } from '../calls/call.ts';
import { Rendezvous } from '../calls/rendezvous.ts';
import { limits } from '../limits.ts';
import type { Services } from '../services.ts';
import { noSuchBuild, replayStatus } from '../whole-pool/history.ts';
import { Binding, lingerMs } from './binding.ts';
import { cluesOf } from './clues.ts';
import { serveGateway } from './gateway.ts';
import { Job, sessionsOf } from './job.ts';
import { serveSession, type Destination } from './session.ts';
import { serveSolve } from './solve.ts';
import { serveStatus } from './status.ts';

/** A Status with no Solve after this long may be asking for the log of an earlier build. */
const historyAfterMs = 500;
/** A session with no Solve after this long is one that only a definition names. */
const unnamedSessionMs = 1000;

/** The builds of one connection. It brings each call together with its Solve, and all of them to one builder. */
export class Jobs {
  readonly #client: Client;
  readonly #services: Services;
  /** A Solve that was refused leaves its reason for the calls that belong to it. */
  readonly #byRef = new Rendezvous<Job | GrpcError>();
  readonly #bySession = new Rendezvous<Job | GrpcError>();
  #home: Binding | undefined;
  #errands: Binding | undefined;

  constructor(client: Client, services: Services) {
    this.#client = client;
    this.#services = services;
  }

  /** The connection's own builder, if it has one or waits for one. */
  get binding(): Binding | undefined {
    return [this.#home, this.#errands].find((binding) => binding && !binding.closed);
  }

  /** What is not a build must not decide where the connection belongs. */
  anyBuilder(key = this.#client.name): Binding {
    return this.binding ?? (this.#errands = new Binding(this.#services.dispatcher, { key, errand: true }));
  }

  /** The builder of one of this connection's own builds. */
  bindingOf(ref: string): Binding | undefined {
    const job = this.#byRef.get(ref);
    return job instanceof Job && job.binding?.closed === false ? job.binding : undefined;
  }

  close(): void {
    this.#home?.close();
    this.#errands?.close();
  }

  async solve(call: Call, refusal?: GrpcError): Promise<void> {
    const bytes = await call.request();
    const solve = decode(SolveRequestSchema, bytes);
    const job = refusal ?? this.#newJob(call, solve);

    // First, so that the Solve is also the first of the job's calls to go on once there is a seat.
    const serving = job instanceof Job ? serveSolve(job, bytes, this.#client, this.#services) : Promise.reject(job);
    const sessions = sessionsOf(solve);
    this.#byRef.offer(solve.ref, job);
    for (const id of sessions) this.#bySession.offer(id, job);
    const forget = (): void => {
      this.#byRef.withdraw(solve.ref, job);
      for (const id of sessions) this.#bySession.withdraw(id, job);
    };
    call.onOver(() => setTimeout(forget, lingerMs).unref());
    await serving;
  }

  async session(call: Call): Promise<void> {
    const { contexts } = this.#services;
    await serveSession(call, this.#destinationOf(call), ({ seat, repo }) =>
      contexts.open(call, this, seat.daemon, repo),
    );
  }

  async status(call: Call): Promise<void> {
    const { id: ref } = decode(SubjectSchema, await call.request());
    const { fleet, config } = this.#services;
    let job = await this.#byRef.wait(ref, historyAfterMs, call.over);
    if (!job && (await replayStatus(call, ref, fleet, () => this.#byRef.get(ref) !== undefined))) return;
    job ??= await this.#byRef.wait(ref, limits.solveMs, call.over);
    await serveStatus(call, found(job, ref), config().routing.announce).catch((error: unknown) => {
      // A build that we answered ourselves has no output.
      if (!(job instanceof Job) || job.binding) throw error;
      call.finish();
    });
  }

  async gateway(call: Call): Promise<void> {
    const ref = call.header(Header.buildId);
    await serveGateway(call, found(await this.#byRef.wait(ref, limits.solveMs, call.over), ref), this.#services);
  }

  #newJob(call: Call, solve: SolveRequest): Job | GrpcError {
    const { config, remoteCache } = this.#services;
    try {
      return new Job(call, solve, cluesOf(solve, this.#client, config().hostnames), {
        connection: this,
        bind: (key) => (solve.internal ? this.anyBuilder(key) : this.#homeFor(key)),
        admit: (job, seat) => remoteCache.admit(job, seat),
      });
    } catch (error) {
      if (error instanceof GrpcError) return error;
      throw error;
    }
  }

  #homeFor(key: string): Binding {
    if (!this.#home || this.#home.closed) this.#home = new Binding(this.#services.dispatcher, { key, errand: false });
    return this.#home;
  }

  async #destinationOf(call: Call): Promise<Destination> {
    const id = call.header(Header.sessionId);
    for (const deadline = Date.now() + limits.idleMs; Date.now() < deadline;) {
      const job = await this.#bySession.wait(id, unnamedSessionMs, call.over);
      if (job instanceof GrpcError) throw job;
      if (job) return { seat: await job.seatFor(call), repo: job.repo };
      const home = this.#home;
      if (!home?.seated || home.closed) continue;
      home.keepFor(call);
      return { seat: home.seated };
    }
    throw new GrpcError(Code.deadlineExceeded, 'no build used this session');
  }
}

function found(job: Job | GrpcError | undefined, ref: string): Job {
  if (job instanceof Job) return job;
  throw job ?? noSuchBuild(ref);
}
