import { Manifests } from '../../../buildkit/cache-import.ts';
import type { CacheEntry } from '../../../buildkit/cache-entries.ts';
import { Downloads, StoreIsSilent } from '../../../buildkit/cache-transfers.ts';
import { GrpcError } from '../../../buildkit/grpc.ts';
import { lastStepOf } from '../../../buildkit/llb.ts';
import type { OwnBuild } from '../../../buildkit/own-build.ts';
import { messageOf } from '../../../telemetry/logger.ts';
import { pause } from '../../../util/timing.ts';

const lookEveryMs = 200;
/** A step's progress may come after its error. */
const progressLagMs = 150;

/** The store has answered, and the file is not there, or is not what was written. Any other failure may pass. */
export class Missing extends Error {
  constructor() {
    super('the save is no longer whole in the bucket');
  }
}

/** The store's own words may name the pool's accounts, so they are only for the log, as the cause. */
export class StoreFailed extends Error {
  constructor(cause: unknown) {
    super("the bucket could not be used; the router's log says why", { cause });
  }
}

const isDamage = (error: string): boolean =>
  /unexpected commit|NoSuchKey|BlobNotFound|(blob|digest) sha256:\w+:? not found/.test(error);
/** Go's words for what has arrived whole, and is not JSON. */
const isGarbled = (error: string): boolean => /invalid character|cannot unmarshal|JSON|^EOF$/.test(error);
/** The step has run, so no cache had it. */
const hasRun = (error: string): boolean => /secret catalog: not found|exit code: \d+$/.test(error);

/** The daemon has answered with it, so it is no loss of the builder, and no limit of ours. */
export const isDaemons = (error: unknown): boolean => error instanceof GrpcError && error.trailers !== undefined;

/** Reads files of the bucket in one build. It gives up on a store that is silent, which a daemon would wait for for ever. */
export class Reader {
  readonly downloads = new Downloads();

  readonly #build: OwnBuild;
  readonly #imports: CacheEntry[];
  readonly #manifests = new Manifests();
  readonly #stopping = new AbortController();
  readonly #signal: AbortSignal;
  /** By step, why its result could not be taken from the store. The daemon then runs it, and reports only that. */
  readonly #loadErrors = new Map<string, string>();

  /** The signal also ends the following of the build's progress. */
  static async open(build: OwnBuild, imports: CacheEntry[], signal: AbortSignal): Promise<Reader> {
    const reader = new Reader(build, imports, signal);
    await build.begun();
    void reader.#follow(signal);
    await reader.#manifests.read(build, imports);
    const refusal = reader.#manifests.errors.find((error) => !isGarbled(error));
    if (refusal) throw new StoreFailed(refusal);
    return reader;
  }

  private constructor(build: OwnBuild, imports: CacheEntry[], signal: AbortSignal) {
    [this.#build, this.#imports] = [build, imports];
    this.#signal = AbortSignal.any([signal, this.#stopping.signal]);
  }

  /** Gives the id of the file's result, which stays in the bucket. */
  find(definition: Uint8Array): Promise<string> {
    return this.#explained(definition, this.#build.solve({ definition, cacheImports: this.#imports }, this.#signal));
  }

  /** The same, with the file on the builder. */
  fetch(definition: Uint8Array): Promise<string> {
    return this.#explained(definition, this.#build.unpack({ definition, cacheImports: this.#imports }, this.#signal));
  }

  async #explained(definition: Uint8Array, result: Promise<string>): Promise<string> {
    try {
      return await result;
    } catch (error) {
      if (/exit code/.test(messageOf(error))) await pause(progressLagMs);
      const cause = this.#loadErrors.get(lastStepOf(definition)) ?? messageOf(error);
      if (isDamage(cause) || hasRun(cause)) throw new Missing();
      throw isDaemons(error) ? new StoreFailed(cause) : error;
    }
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const look = (): unknown => this.downloads.isOverdue(Date.now()) && this.#stopping.abort(new StoreIsSilent());
    const timer = setInterval(look, lookEveryMs);
    try {
      for await (const status of this.#build.progress(signal)) {
        this.downloads.see(status, Date.now());
        if (this.#manifests.awaited) this.#manifests.see(status);
        for (const { digest, cached, error } of status.vertexes)
          if (cached && error) this.#loadErrors.set(digest, error);
      }
    } catch (error) {
      this.#stopping.abort(error);
    } finally {
      clearInterval(timer);
    }
  }
}
