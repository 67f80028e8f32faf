import { toBinary } from '@bufbuild/protobuf';
import { errorOf } from '../../buildkit/grpc.ts';
import { decode, SolveResponseSchema } from '../../buildkit/messages.ts';
import type { StatusResponse, StatusResponse_Vertex as Vertex } from '../../buildkit/messages.ts';
import type { Additions } from '../build/additions.ts';
import type { Job } from '../build/job.ts';
import { digestOf } from '../build/notes.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { DeferredExport } from './deferred-export.ts';
import { withAttrs, type CacheEntry } from './entries.ts';
import type { ExportQueue } from './export-queue.ts';
import type { Operation, Store } from './store.ts';

const importPrefix = 'importing cache manifest from ';

/** The remote cache's part in one build: what to add, what to keep from the client, and when to warn it. */
export class BuildCache {
  readonly additions: Pick<Additions, 'cacheImport' | 'cacheExport'>;
  readonly deferred: DeferredExport | undefined;
  readonly #job: Job;
  readonly #entry: CacheEntry;
  readonly #store: Store;
  readonly #exported: () => void;

  /** Our export comes first among the build's, and BuildKit names their steps by position. */
  readonly #exportStep: string;
  readonly #importSteps = new Set<string>();
  readonly #reported = new Set<Operation>();
  #warning: string | undefined;
  #warn: ((warning: string) => void) | undefined;

  constructor(
    job: Job,
    daemon: Daemon,
    target: { name: string; entry: CacheEntry; mode: string },
    store: Store,
    queue: ExportQueue,
  ) {
    const { name, entry, mode } = target;
    [this.#job, this.#entry, this.#store] = [job, entry, store];
    this.#exportStep = digestOf(`${job.solve.session}-cache-0`);
    this.#exported = () => store.exported({ key: job.repo.key, builder: daemon.name, name });
    const cacheImport = store.resting ? undefined : entry;
    if (store.resting) this.#warnOf('import');
    else if (store.exportFailed) this.#warnOf('export');

    // A registry needs the client's login, and a frontend that the daemon runs shows us no definition to export later.
    const inBuild = entry.type === 'registry' || job.solve.frontend !== '';
    // Azure's exporter fails a build for an outage, whatever ignore-error says.
    const cacheExport =
      inBuild && entry.type !== 'azblob' ? withAttrs(entry, { mode, 'ignore-error': 'true' }) : undefined;
    this.additions = { cacheImport, cacheExport };
    if (inBuild) return;
    const entries = { cacheImport, cacheExport: withAttrs(entry, { mode }) };
    this.deferred = new DeferredExport({ job, daemon, name, entries, store, queue });
  }

  /** Is called once at most. */
  onWarning(warn: (warning: string) => void): void {
    this.#warn = warn;
    if (this.#warning) warn(this.#warning);
  }

  /** Takes out the import that the client never asked for, and any error of ours. True if there was one. */
  editStatus(status: StatusResponse): boolean {
    let edited = false;
    for (const vertex of status.vertexes) {
      if (this.#isOurImport(vertex)) {
        this.#importSteps.add(vertex.digest);
        // A repo's first build finds nothing, which is no fault.
        if (vertex.error && !/not found$/.test(vertex.error)) this.#failed('import', vertex.error);
      } else if (this.additions.cacheExport && vertex.digest === this.#exportStep && vertex.completed) {
        if (vertex.error) this.#failed('export', vertex.error);
        else this.#once('export', this.#exported);
        [vertex.error, edited] = ['', true];
      }
    }
    const size = (): number => status.vertexes.length + status.statuses.length + status.logs.length;
    const before = size();
    status.vertexes = status.vertexes.filter(({ digest }) => !this.#importSteps.has(digest));
    status.statuses = status.statuses.filter(({ vertex }) => !this.#importSteps.has(vertex));
    status.logs = status.logs.filter(({ vertex }) => !this.#importSteps.has(vertex));
    return edited || size() < before;
  }

  /** A registry export describes itself in the reply, which ends up in the client's metadata file. */
  editSolveReply(reply: Buffer): Uint8Array {
    const own = this.#job.solve.cache?.exports.some(({ type }) => type === 'registry' || type === 'local');
    if (own || this.#entry.type !== 'registry') return reply;
    const response = decode(SolveResponseSchema, reply);
    delete response.exporterResponse['cache.manifest'];
    return toBinary(SolveResponseSchema, response);
  }

  #isOurImport({ name }: Vertex): boolean {
    const { type, attrs } = this.#entry;
    if (!name.startsWith(importPrefix)) return false;
    // Other types are named by a hash. If the client has an import of that type too, we cannot tell which is which.
    const label = type === 'registry' ? attrs['ref'] : undefined;
    const own = this.#job.solve.cache?.imports.some((one) => one.type === type && one.attrs['ref'] === label);
    return !own && (label ? name === importPrefix + label : name.startsWith(`${importPrefix}${type}:`));
  }

  #failed(operation: Operation, error: string): void {
    const { call, repo } = this.#job;
    // A step that was cut short says nothing of the store.
    if (/context canceled/.test(error) || (call.over.aborted && (!call.trailers || errorOf(call.trailers)))) return;
    const shared = operation === 'import' && this.#entry.type !== 'registry';
    this.#once(operation, () => this.#store.failed(operation, { key: repo.key, error, shared }));
    this.#warnOf(operation);
  }

  /** BuildKit may repeat a step's last state. */
  #once(operation: Operation, report: () => void): void {
    if (!this.#reported.has(operation)) report();
    this.#reported.add(operation);
  }

  /** Without the store's own words, which may name the pool's accounts. */
  #warnOf(operation: Operation): void {
    if (this.#warning) return;
    const { type, attrs } = this.#entry;
    const remedy =
      type === 'registry'
        ? `Check your login for ${attrs['ref']?.replace(/:[^:]*$/, '')}`
        : "The router's log says why";
    this.#warning = `the pool's ${type} cache could not be ${operation === 'import' ? 'read' : 'written'}; the build goes on. ${remedy}`;
    this.#warn?.(this.#warning);
  }
}
