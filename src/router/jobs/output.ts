import { create, toBinary } from '@bufbuild/protobuf';
import { digestOf } from '../../buildkit/llb.ts';
import { encode, millisecondsOf, StatusResponseSchema, timestampOf, TimestampSchema } from '../../buildkit/messages.ts';
import type { StatusResponse, StatusResponse_Progress as Bar, Timestamp } from '../../buildkit/messages.ts';
import type { StatusResponse_Vertex as Vertex } from '../../buildkit/messages.ts';
import { deferred } from '../../util/deferred.ts';
import type { Call } from '../calls/call.ts';
import type { Note } from './feature.ts';

/** The client's Status call comes within moments of its Solve, or never. */
const maxEarlyMessages = 64;

/** What a client is shown of a job, across all of its attempts. */
export class Output {
  /** The client's Status call. */
  call: Call | undefined;

  readonly #attached = deferred<Call>();
  readonly #early: Uint8Array[] = [];
  readonly #openSteps = new Map<string, Vertex>();
  readonly #openBars = new Map<string, Bar>();
  #drained: Promise<void> | undefined;

  get attached(): Promise<Call> {
    return this.#attached.promise;
  }

  attach(call: Call): void {
    this.call = call;
    for (const message of this.#early.splice(0)) this.#send(message);
    this.#attached.resolve(call);
  }

  note(note: Note): void {
    this.#send(encodeNote(note, Date.now()));
  }

  /** `encoded` is the same status as it came. While the client is behind, it gives a promise of when it is ready. */
  show(status: StatusResponse, encoded?: Uint8Array): Promise<void> | undefined {
    for (const step of status.vertexes) {
      if (step.started) track(this.#openSteps, step.digest, step);
    }
    for (const bar of status.statuses) track(this.#openBars, `${bar.vertex} ${bar.id}`, bar);
    if (this.#send(encoded ?? toBinary(StatusResponseSchema, status))) return undefined;
    return (this.#drained ??= this.call?.drained().then(() => (this.#drained = undefined)));
  }

  /** Clients show a step whose error ends with these words as cancelled, and not as failed. */
  cancelOpenSteps(why: string): void {
    const error = `${why}: context canceled`;
    const vertexes = [...this.#openSteps.values()].map((step) => ({ ...step, error, completed: after(step.started) }));
    const statuses = [...this.#openBars.values()].map((bar) => ({ ...bar, completed: after(bar.timestamp) }));
    void this.show(create(StatusResponseSchema, { vertexes, statuses }));
  }

  #send(message: Uint8Array): boolean {
    if (message.length === 0 || this.call?.over.aborted) return true;
    if (!this.call) return this.#early.length >= maxEarlyMessages || this.#early.push(message) > 0;
    this.call.answerWithClock();
    return this.call.send(message);
  }
}

function track<T extends { completed?: Timestamp }>(open: Map<string, T>, id: string, report: T): void {
  if (report.completed) open.delete(id);
  else open.set(id, report);
}

/** The builder's clock may have been ahead of ours. */
const after = (time: Timestamp | undefined): Timestamp =>
  create(TimestampSchema, timestampOf(Math.max(Date.now(), Math.ceil(millisecondsOf(time)))));

/** Notes with one text are one step, so the targets of a bake show theirs once. */
function encodeNote({ text, startedAt, completedAt, line }: Note, now: number): Uint8Array {
  const name = `[pool] ${text}`;
  const digest = digestOf(Buffer.from(name));
  const completed = completedAt === undefined ? undefined : timestampOf(completedAt);
  return encode(StatusResponseSchema, {
    vertexes: [{ digest, name, started: timestampOf(startedAt), completed }],
    logs: line ? [{ vertex: digest, timestamp: timestampOf(now), stream: 1n, msg: Buffer.from(`${line}\n`) }] : [],
  });
}
