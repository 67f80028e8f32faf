import { create } from '@bufbuild/protobuf';
import { errorOf } from '../../buildkit/grpc.ts';
import {
  decode,
  GatewayResultSchema,
  GatewaySolveResponseSchema,
  type GatewayResult,
} from '../../buildkit/messages.ts';
import { messageOf } from '../../telemetry/logger.ts';
import type { Job } from '../build/job.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { ExportEnd, ExportQueue, OwedExport } from './export-queue.ts';
import type { ExportPlan } from './export.ts';
import type { Store } from './store.ts';

/** Of definitions kept for one build. The result is nearly always of the last ones. */
const maxDefinitionBytes = 32 * 2 ** 20;

interface Parts {
  job: Job;
  daemon: Daemon;
  name: string;
  entries: Pick<ExportPlan, 'cacheImport' | 'cacheExport'>;
  store: Store;
  queue: ExportQueue;
}

/** Follows a build, and owes an export of its result that the client does not wait for. */
export class DeferredExport {
  readonly #parts: Parts;
  readonly #definitions = new Map<string, Uint8Array>();
  #definitionBytes = 0;
  #result: GatewayResult | undefined;
  #owed: OwedExport | undefined;
  #settled = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { call, solve } = parts.job;
    if (solve.definition.length > 0) {
      this.#definitions.set('own', solve.definition);
      this.#result = create(GatewayResultSchema, { ref: { id: 'own' } });
    }
    call.onOver(() => {
      const succeeded = call.trailers !== undefined && !errorOf(call.trailers);
      // At once after Ctrl-C, or our build would keep the client's step running.
      if (succeeded && parts.job.output) parts.job.output.onOver(() => this.#settle(true));
      else this.#settle(succeeded);
    });
  }

  seeGatewayReply(reply: Buffer): void {
    const { result } = decode(GatewaySolveResponseSchema, reply);
    for (const ref of [result?.ref ?? [], Object.values(result?.refs?.refs ?? {})].flat()) {
      if (ref.definition.length === 0) continue;
      this.#definitions.set(ref.id, ref.definition);
      this.#definitionBytes += ref.definition.length;
    }
    for (const [id, { length }] of this.#definitions) {
      if (this.#definitionBytes <= maxDefinitionBytes) break;
      this.#definitions.delete(id);
      this.#definitionBytes -= length;
    }
  }

  seeResult(result: GatewayResult): void {
    this.#result = result;
    this.seeProgress();
  }

  /** Joins only steps that have started: had we loaded them first, --no-cache would run them twice. */
  seeProgress(): void {
    if (!this.#settled && this.#parts.job.steps.total > 0 && this.#hasNews) this.#owe();
  }

  get #hasNews(): boolean {
    const { job, store, name } = this.#parts;
    return job.steps.cached < job.steps.total || !store.isCurrent(name);
  }

  #owe(): void {
    const { job, daemon, name, entries, queue } = this.#parts;
    const [result, definitions] = [this.#result, this.#definitions];
    const refs = [result?.ref ?? [], Object.values(result?.refs?.refs ?? {})].flat();
    if (this.#owed || !result || !refs.some(({ id }) => definitions.has(id))) return;
    this.#owed = queue.owe(name, daemon, { solve: job.solve, result, definitions, ...entries });
  }

  #settle(succeeded: boolean): void {
    const { job, store, name } = this.#parts;
    this.#settled = true;
    if (!succeeded || !this.#hasNews) {
      this.#owed?.cancel();
      if (succeeded) store.count('skipped');
      // The next build may find these steps cached, and must not conclude that they were exported.
      else if (job.steps.cached < job.steps.total) store.setCurrent(name, false);
      return;
    }
    this.#owe();
    if (!this.#owed) return;
    store.setCurrent(name, true);
    this.#owed.confirm();
    void this.#owed.ended.then((end) => this.#report(end));
  }

  #report(end: ExportEnd): void {
    const { job, daemon, store, name } = this.#parts;
    const { key } = job.repo;
    if (end.result === 'exported') return store.exported({ key, builder: daemon.name, name });
    if (end.result !== 'merged') store.setCurrent(name, false);
    if (end.result === 'failed') store.failed('export', { key, error: messageOf(end.error), shared: true });
    else if (end.result !== 'cancelled') store.count(end.result);
  }
}
