import { create } from '@bufbuild/protobuf';
import { StatusResponseSchema, type StatusResponse } from '../../buildkit/messages.ts';
import type { StatusResponse_Vertex as Vertex } from '../../buildkit/messages.ts';
import type { Attempt } from '../jobs/feature.ts';
import type { Backend } from './backend.ts';
import { isImportStep } from './rehearsal.ts';
import { Replays } from './replays.ts';
import type { Operation } from './store.ts';

/** The remote cache's part in what a client is shown: the steps that run in a rehearsal, and one warning at most. */
export class Output {
  /** A step's result was to come from the store, and the builder has run the step instead. */
  onMissingLayer: ((error: string) => void) | undefined;

  readonly #attempt: Attempt;
  readonly #backend: Backend;
  readonly #faults = new Set<Operation>();
  #replays: Replays | undefined;
  readonly #failedSteps: Vertex[] = [];

  constructor(attempt: Attempt, backend: Backend) {
    [this.#attempt, this.#backend] = [attempt, backend];
  }

  /** False if this fault is known. */
  warn(operation: Operation): boolean {
    if (this.#faults.has(operation)) return false;
    this.#faults.add(operation);
    const [warning, now] = [this.#backend.warning(operation), Date.now()];
    if (warning && this.#faults.size === 1)
      this.#attempt.job.note({ text: `warning: ${warning}`, startedAt: now, completedAt: now });
    return true;
  }

  /** Edits what the client's own build reports. False if that stays as it is. */
  edit(status: StatusResponse): boolean {
    if (!this.#replays) return false;
    status.vertexes = status.vertexes.filter(({ cached, error }) => !(cached && error));
    this.#replays.filter(status);
    return true;
  }

  /** Errors are left out: one that is the build's own comes again when that joins the step. */
  readonly showRehearsed = async (status: StatusResponse): Promise<void> => {
    for (const vertex of status.vertexes.filter(({ error }) => error)) {
      if (vertex.cached && !/context canceled/.test(vertex.error)) this.onMissingLayer?.(vertex.error);
      if (!isImportStep(vertex)) this.#failedSteps.push(vertex);
    }
    status.vertexes = status.vertexes.filter((vertex) => !vertex.error || isImportStep(vertex));
    await this.#show(status);
  };

  /** Stops the clocks of the steps that a rehearsal has left unfinished. */
  closeRehearsed(): void {
    const vertexes = this.#failedSteps.splice(0).map((vertex) => ({ ...vertex, inputs: [], error: '' }));
    void this.#show(create(StatusResponseSchema, { vertexes }));
  }

  #show(status: StatusResponse): Promise<void> | undefined {
    (this.#replays ??= new Replays()).filter(status);
    return this.#attempt.show(status);
  }
}
