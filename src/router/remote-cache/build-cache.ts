import { Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { lastStepOf } from '../../buildkit/llb.ts';
import { emptyMessage, refsOf, type GatewayResult, type GatewayResult_Ref as Ref } from '../../buildkit/messages.ts';
import type { GatewaySolveRequest, StatusResponse } from '../../buildkit/messages.ts';
import { blobInfo, describeWorker } from '../../buildkit/queries.ts';
import { onAbort } from '../../util/abort.ts';
import type { Hooks } from '../jobs/feature.ts';
import { BuildExport, type ExportParts } from './build-export.ts';
import { BuildImport, type ImportParts } from './build-import.ts';
import { Definitions, type Solved } from './definitions.ts';
import type { CacheEntry } from '../../buildkit/cache-entries.ts';
import { Output } from './output.ts';
import type { LastBuild } from './store.ts';

const maxBlobsChecked = 3;

interface Parts extends Omit<ImportParts & ExportParts, 'output'> {
  /** Gives the layers that trusted builders lend this build. */
  borrow?: () => Promise<CacheEntry[]>;
}

interface Inspection {
  workerId: string;
  has: LastBuild | undefined;
}

/** The remote cache's part in one build. The client's own build never names the store, so the store cannot fail it. */
export class BuildCache implements Hooks {
  readonly #parts: Parts;
  readonly #definitions = new Definitions();
  readonly #output: Output;
  readonly #import: BuildImport;
  readonly #export: BuildExport;
  #inspection: Promise<Inspection> | undefined;
  #borrowed: Promise<CacheEntry[]> | undefined;
  #answered = false;

  constructor(parts: Parts) {
    const { attempt, backend, names, store } = (this.#parts = parts);
    const output = (this.#output = new Output(attempt, backend));
    this.#import = new BuildImport({ ...parts, output });
    this.#export = new BuildExport({ ...parts, output });
    if (store.exportFailed) output.warn('export');
    onAbort(attempt.over, () => {
      // The next build may find these steps cached, and must not conclude that they were exported.
      if (!this.#answered && this.#ranSteps) store.about(names.own).upToDateWith = undefined;
    });
  }

  sendSteps(_: GatewaySolveRequest, send: () => Promise<Buffer>): Promise<Buffer> {
    // Behind the call, which is what the client waits for.
    setImmediate(() => void Promise.all([this.#inspectBuilder(), this.#borrow()]));
    return send();
  }

  onSteps(request: GatewaySolveRequest, refs: Ref[]): void {
    this.#definitions.add(refs, request);
  }

  editProgress(status: StatusResponse): boolean {
    return this.#output.edit(status);
  }

  async beforeEvaluation(ids: string[]): Promise<void> {
    const [{ has }, borrowed = []] = await Promise.all([this.#inspectBuilder(), this.#borrow()]);
    await this.#import.prepare([...this.#definitions.of(ids).values()], has?.partial === false, borrowed);
  }

  async beforeReturn(returned: GatewayResult, evaluate: (ids: string[]) => Promise<void>): Promise<void> {
    const solved = this.#definitions.of(refsOf(returned).map(({ id }) => id));
    if (solved.size === 0) return;
    try {
      await evaluate([...solved.keys()]);
    } catch {
      // The client gets the error from its Solve.
      return;
    }
    if (this.#isExported([...solved.values()])) return;
    await this.#export.hold({ solve: this.#parts.attempt.job.solve, returned, solved });
  }

  /** Once this has resolved, no step of the build is loaded, unless by an export in the background. */
  async beforeEnd(succeeded: boolean): Promise<void> {
    const { attempt, names, store, background } = this.#parts;
    await this.#import.end();
    if (succeeded) await attempt.allShown();
    background.built(attempt.over);
    this.#answered = true;
    const known = store.about(names.own);
    if (this.#ranSteps) known.upToDateWith = undefined;
    if (succeeded) {
      known.lastBuild = await this.#asLastBuild();
      if (known.upToDateWith) store.count('skipped');
      else await this.#export.run();
    }
    await this.#export.release();
  }

  #borrow(): Promise<CacheEntry[]> | undefined {
    return (this.#borrowed ??= this.#parts.borrow?.());
  }

  /** Asks the builder once what it has of the last build. The time for that is while the frontend runs. */
  #inspectBuilder(): Promise<Inspection> {
    const { attempt, names, store } = this.#parts;
    return (this.#inspection ??= inspect(attempt.slot.link, store.about(names.own).lastBuild, attempt.over));
  }

  /** Progress may lag behind, but it comes in order: once the last step is reported, so are all that it needed. */
  #isExported(solved: Solved[]): boolean {
    const { attempt, names, store } = this.#parts;
    if (!store.about(names.own).upToDateWith || this.#ranSteps) return false;
    return solved.every(({ definition }) => attempt.steps.wasCached(lastStepOf(definition)));
  }

  get #ranSteps(): boolean {
    const { cached, total } = this.#parts.attempt.steps;
    return cached < total;
  }

  async #asLastBuild(): Promise<LastBuild> {
    const { workerId, has } = await this.#inspectBuilder();
    const downloaded = [...this.#import.blobs];
    // Layers that a hand-over has brought need no download, so there the placement has to tell.
    const isNewHere = has ? has.partial : downloaded.length > 0 || this.#parts.attempt.slot.placement !== 'home';
    return { workerId, blobs: has?.blobs ?? downloaded, partial: isNewHere && !this.#ranSteps };
  }
}

/** A link ends with its daemon. Asking is not free: it makes the daemon try out its emulators. */
const workerIds = new WeakMap<Link, string>();

async function workerIdOf(link: Link, signal: AbortSignal): Promise<string> {
  const id = workerIds.get(link) ?? describeWorker(await link.unary(Method.listWorkers, emptyMessage, { signal })).id;
  workerIds.set(link, id);
  return id;
}

async function inspect(link: Link, last: LastBuild | undefined, signal: AbortSignal): Promise<Inspection> {
  try {
    const [workerId, ...blobs] = await Promise.all([
      workerIdOf(link, signal),
      ...(last?.blobs.slice(-maxBlobsChecked) ?? []).map((digest) => blobInfo(link, digest, signal)),
    ]);
    return { workerId, has: last?.workerId === workerId && blobs.every(Boolean) ? last : undefined };
  } catch {
    return { workerId: '', has: undefined };
  }
}
