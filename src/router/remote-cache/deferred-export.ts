import { create } from '@bufbuild/protobuf';
import { Header, Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { encode, GatewayResultSchema, SubjectSchema, type GatewayResult } from '../../buildkit/messages.ts';
import type { GatewayResult_Ref as Ref } from '../../buildkit/messages.ts';
import { within } from '../../kube/timing.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { namespaceArgument } from '../build/additions.ts';
import type { Job } from '../build/job.ts';
import type { Note } from '../build/notes.ts';
import type { Call } from '../calls/call.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { Definitions, goesStale, refsOf } from './definitions.ts';
import type { ExportEnd, ExportQueue, OwedExport } from './export-queue.ts';
import { exportMark, type ExportPlan } from './export.ts';
import type { Store } from './store.ts';

/** Joining takes milliseconds, unless Azure's exporter is waiting for its store. */
const maxJoinMs = 5000;
/** For an export that must not outlive its build. After that it is given up, and the next one resumes its uploads. */
const maxClientWaitMs = 5 * 60_000;
const explainAfterMs = 2000;

interface Parts {
  job: Job;
  daemon: Daemon;
  name: string;
  entries: Pick<ExportPlan, 'cacheImport' | 'cacheExport'>;
  store: Store;
  queue: ExportQueue;
}

/** Follows a build, and owes an export of its result. The client waits for it only if that result can go stale. */
export class DeferredExport {
  readonly #parts: Parts;
  readonly #definitions = new Definitions();
  #owed: OwedExport | undefined;
  #clientWaits = false;
  #confirmed = false;
  /** The builder's last steps may come after its reply to the Solve. */
  #lastStep: Promise<unknown> = Promise.resolve();

  constructor(parts: Parts) {
    this.#parts = parts;
    const { job, store, name } = parts;
    job.call.onOver(() => {
      if (this.#confirmed && !this.#clientWaits) return;
      this.#owed?.cancel();
      // The next build may find these steps cached, and must not conclude that they were exported.
      if (!this.#confirmed && this.#ranSteps) store.setCurrent(name, false);
    });
  }

  seeSolved(refs: Ref[]): void {
    this.#definitions.add(refs);
  }

  /** A build ends soon after its Return, so this is the last moment at which its steps are sure to be loaded. */
  async beforeReturn(result: GatewayResult, link: Link): Promise<void> {
    const { call, solve } = this.#parts.job;
    const options = { signal: call.over, headers: { [Header.buildId]: solve.ref } };
    // In the client's build, as Return would, so that it sees the progress. It gets any error from its Solve.
    const evaluations = refsOf(result)
      .filter(({ id }) => this.#definitions.byRef.has(id))
      .map(({ id }) => link.unary(Method.gatewayEvaluate, encode(SubjectSchema, { id }), options));
    const built = await Promise.all(evaluations).then(
      () => true,
      () => false,
    );
    if (built && !call.over.aborted && (this.#ranSteps || !this.#parts.store.resting)) await this.#join(result);
  }

  /** Gives what the Status call does before it ends: it stays open while the client waits, to say why. */
  followOutput(output: Call, show: (note: Note) => void): (succeeded: boolean) => Promise<void> {
    let seenAll = (): void => undefined;
    this.#lastStep = new Promise<void>((resolve) => (seenAll = resolve));
    output.onOver(seenAll);
    return async (succeeded) => {
      seenAll();
      const ended = this.#owed?.ended;
      if (!succeeded || !ended || !this.#clientWaits) return;
      const note = {
        text: 'exporting the cache now, because of --no-cache or a source that can change',
        startedAt: Date.now(),
      };
      if (
        await within(
          explainAfterMs,
          ended.then(() => true),
        )
      )
        return;
      show(note);
      await ended;
      show({ ...note, completedAt: Date.now() });
    };
  }

  /** The export takes its turn only now, so that the client's own outputs choose how its layers are compressed. */
  readonly beforeSolveEnds = async (succeeded: boolean): Promise<void> => {
    const { job, store, name } = this.#parts;
    if (!succeeded) return;
    await this.#lastStep;
    if (!this.#ranSteps && store.isCurrent(name)) return store.count('skipped');
    if (job.solve.definition.length > 0) await this.#joinOwnDefinition();
    const owed = this.#owed;
    if (!owed || job.call.over.aborted) return;

    this.#confirmed = true;
    store.setCurrent(name, true);
    owed.confirm();
    const reported = owed.ended.then((end) => this.#report(end));
    if (this.#clientWaits) await within(maxClientWaitMs, reported);
  };

  get #ranSteps(): boolean {
    const { cached, total } = this.#parts.job.steps;
    return cached < total;
  }

  async #join(result: GatewayResult): Promise<void> {
    const { job, daemon, name, entries, queue } = this.#parts;
    const definitions = this.#definitions.of(result);
    if (this.#owed || definitions.length === 0) return;
    this.#clientWaits = definitions.some(goesStale);
    const { namespace } = job.additions;
    this.#owed = queue.owe(name, daemon, {
      solve: job.solve,
      result,
      definitions: this.#definitions.byRef,
      recordAs: namespace ? { [namespaceArgument]: namespace, [exportMark]: name } : undefined,
      ...entries,
    });
    await within(maxJoinMs, Promise.race([this.#owed.joined, this.#owed.ended]));
  }

  /** A Solve that brings its own definition has no Return, so its steps come from the builder's cache. */
  #joinOwnDefinition(): Promise<void> {
    this.#definitions.byRef.set('own', this.#parts.job.solve.definition);
    return this.#join(create(GatewayResultSchema, { ref: { id: 'own' } }));
  }

  #report(end: ExportEnd): void {
    const { job, daemon, store, name } = this.#parts;
    const { key } = job.repo;
    if (end.result === 'exported') return store.exported({ key, builder: daemon.name, name });
    if (end.result !== 'merged') store.setCurrent(name, false);
    if (end.result === 'failed') store.failed('export', { key, error: messageOf(end.error), shared: true });
    else store.count(end.result === 'cancelled' ? 'dropped' : end.result);
  }
}
