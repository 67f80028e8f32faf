import { Code, GrpcError, Method } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Stream } from '../../buildkit/http2/stream.ts';
import type { SolveRequest } from '../../buildkit/messages.ts';
import type { Loss } from './feature.ts';
import { Listings } from './listings.ts';
import { Replay } from './replay.ts';
import { afterLoss, errorAfterLoss, exporterOf, obstacleOfSessionCall, obstacles, retriesWith } from './retries.ts';

/** What a job keeps in case it loses its builder, and what it has done that cannot be done twice. */
export class Recovery {
  /** The builders that it has lost. */
  readonly lost: string[] = [];

  readonly #solve: SolveRequest;
  readonly #replay = new Replay();
  readonly #listings = new Listings();
  #retries: number;
  #obstacle: string | undefined;
  #lastLoss: GrpcError | undefined;

  constructor(solve: SolveRequest, retries: number) {
    this.#solve = solve;
    this.#retries = retriesWith(retries, solve.frontendAttrs);
  }

  /** Whether the job would start again if it lost its builder now. */
  get possible(): boolean {
    return this.lost.length < this.#retries && !this.#obstacle;
  }

  /** Takes a frontend's options, which may ask for fewer retries. */
  heed(options: Record<string, string>): void {
    this.#retries = retriesWith(this.#retries, options);
  }

  forbid(obstacle: string | undefined): void {
    this.#obstacle ??= obstacle;
  }

  answered(method: string, request: Buffer, reply: Uint8Array): void {
    if (!this.possible) return;
    this.#replay.record(method, request, reply);
    if (this.#replay.overflowed) this.forbid(obstacles.tooLong);
  }

  /** For each call that a builder makes in the job's own session. */
  readonly seeSessionCall = (headers: Headers, stream: Stream): void => {
    if (this.#retries === 0) return;
    this.forbid(obstacleOfSessionCall(headers, this.#solve));
    const exporter = headers[':path'] === Method.fileSend ? exporterOf(headers, this.#solve) : undefined;
    if (exporter?.type === 'local' && exporter.attrs['mode'] !== 'delete') stream.on('data', this.#listings.follow());
  };

  /** Gives the error for the client, unless the job is to start again. */
  lose(builder: string, cause: GrpcError): [Loss, GrpcError | undefined] {
    this.lost.push(builder);
    this.#lastLoss = cause;
    this.#listings.abandon();
    const situation = { retries: this.#retries, lost: this.lost, obstacle: this.#obstacle };
    const then = afterLoss(situation);
    return [{ builder, then, retries: this.#retries }, then === 'retry' ? undefined : errorAfterLoss(cause, situation)];
  }

  /** Brings a new builder to where the client thinks that its build is. */
  async catchUp(ask: (method: string, request: Buffer) => Promise<Uint8Array>): Promise<void> {
    if (!this.#lastLoss || (await this.#replay.repeat(ask))) return;
    throw errorAfterLoss(this.#lastLoss, { retries: Infinity, lost: this.lost, obstacle: obstacles.changed });
  }

  /** The client's request, with the ids that the current builder has for its results. */
  translate(request: Buffer): Buffer {
    return this.#replay.translate(request);
  }

  requireCleanOutput(): void {
    if (!this.#listings.haveLeftovers) return;
    const what = `builder ${this.lost.at(-1)} went away while it wrote the output, and the build gave other file names when it ran again`;
    throw new GrpcError(Code.unavailable, `${what}. The directory may hold files of both: empty it, and build again.`);
  }
}
