import { withAttrs, type CacheEntry } from '../../../buildkit/cache-entries.ts';
import { exportCache, ExportFailed, type Result } from '../../../buildkit/cache-export.ts';
import type { Uploads } from '../../../buildkit/cache-transfers.ts';
import { pruneLayers } from '../../../buildkit/disk-usage.ts';
import type { Link } from '../../../buildkit/link.ts';
import type { CacheMount } from '../../../buildkit/llb.ts';
import { OwnBuild } from '../../../buildkit/own-build.ts';
import { openEmptySession, openSessionWith } from '../../../buildkit/own-session.ts';
import { within } from '../../../util/timing.ts';
import { merge, parseCatalog, sum, type Catalog, type Pack, type SavedMount } from './catalog.ts';
import { filePath, slots, type Files } from './files.ts';
import { isDaemons, Missing, Reader, StoreFailed } from './reader.ts';

/** Copying a large blob onto itself, to keep it from expiring, shows no progress. */
const limits = { patienceMs: () => 60_000, lingerMs: () => 10 * 60_000 };
const endTimeoutMs = 5000;
const cleanUpMs = 30_000;

/** The bucket has lost a part of each of these. */
export class Incomplete extends Error {
  readonly mounts: SavedMount[];

  constructor(mounts: SavedMount[]) {
    super('the bucket has lost a part of the save');
    this.mounts = mounts;
  }
}

/** One repo's saves, as one builder reaches them. */
export class Bucket {
  readonly files: Files;
  readonly #link: Link;
  readonly #signal: AbortSignal;
  readonly #closing = new AbortController();
  /** It keeps new parts from being collected until a catalog names them. */
  #holder: OwnBuild | undefined;
  /** The blobs of which the builder may now have a record. */
  readonly #touched = new Set<string>();

  constructor(link: Link, files: Files, signal: AbortSignal) {
    [this.#link, this.files, this.#signal] = [link, files, signal];
  }

  /** Rejects unless the store has answered for every slot: what it is silent about is not therefore empty. */
  async read(): Promise<Catalog> {
    const build = this.#newBuild();
    try {
      const reader = await this.#readerFor(build);
      const read = async (slot: number): Promise<Catalog | undefined> => {
        const result = await reader.fetch(this.files.catalog(slot, { anew: false })).catch(unlessMissing);
        return result ? parseCatalog(String(await build.readFile(result, filePath, this.#signal))) : undefined;
      };
      const catalogs = await Promise.all(slots.map(read));
      for (const blob of reader.downloads.blobs) this.#touched.add(blob);
      return merge(catalogs.filter((catalog) => catalog !== undefined));
    } finally {
      // A later reading must not be given this one's steps.
      await within(endTimeoutMs, build.end()).catch(() => undefined);
    }
  }

  /** Gives the way to download a mount's packs into this build, as the results of their parts. */
  async fetcher(build: OwnBuild): Promise<(saved: SavedMount) => Promise<string[][]>> {
    const reader = await this.#readerFor(build);
    return (saved) => this.#eachPart(saved, (part) => reader.fetch(part));
  }

  /** Sends the parts that are waiting beside a mount. They are no part of a save until a catalog names them. */
  async upload(mount: CacheMount, staged: Pick<Pack, 'id' | 'bytes' | 'parts'>, slot: number): Promise<Pack> {
    const parts = this.files.parts(mount, staged);
    const holder = (this.#holder ??= this.#newBuild());
    for (const definition of parts) await holder.solve({ definition }, this.#signal);
    const { blobs, preparedAt } = await this.#export(this.files.manifest(`new-${slot}`), (build) =>
      Promise.all(parts.map((definition) => build.solve({ definition }))),
    );
    const storedBytes = sum([...blobs.values()], Number);
    return { ...staged, blobs: [...blobs.keys()], storedBytes, uploadMs: Date.now() - preparedAt };
  }

  /**
   * The one write that makes a save: the store takes a manifest whole or not at all. On the way the builder checks that
   * each part is still there, and has S3 date it anew.
   */
  async write(catalog: Catalog, slot: number): Promise<void> {
    const text = JSON.stringify(catalog);
    const solve = async (build: OwnBuild): Promise<string[]> => {
      const [reader, lost] = [await this.#readerFor(build), [] as SavedMount[]];
      const find = (saved: SavedMount): Promise<string[][] | undefined> =>
        this.#eachPart(saved, (part) => reader.find(part)).catch((error: unknown) => {
          lost.push(saved);
          return unlessMissing(error);
        });
      const parts = await Promise.all(catalog.mounts.map(find));
      if (lost.length > 0) throw new Incomplete(lost);
      const own = await build.solve({ definition: this.files.catalog(slot, { anew: true }) }, this.#signal);
      if (String(await build.readFile(own, filePath)) !== text)
        throw new Error('the builder has mixed up two catalogs');
      return [own, ...parts.flatMap((packs) => packs?.flat() ?? [])];
    };
    try {
      await this.#export(this.files.manifest(slot), solve, openSessionWith(this.#link, Buffer.from(text)));
    } catch (error) {
      const unwritten = error instanceof Error && error.cause instanceof ExportFailed ? error.cause.unwritten : [];
      const lost = catalog.mounts.filter(({ packs }) =>
        packs.some(({ blobs }) => blobs.some((blob) => unwritten.includes(blob))),
      );
      throw lost.length > 0 ? new Incomplete(lost) : error;
    }
  }

  /** Frees the space of packs that no catalog needs. */
  async discard(packs: Pack[]): Promise<void> {
    const blobs = [...new Set(packs.flatMap((pack) => pack.blobs))];
    if (blobs.length > 0) await this.#export(this.files.inPlaceOf(blobs), () => Promise.resolve([]));
  }

  /** Leaves no copy of the bucket's files on the builder, nor a download that went wrong. End any other build that has fetched some first. Never rejects. */
  async close(): Promise<void> {
    const signal = AbortSignal.timeout(cleanUpMs);
    const cleanUp = async (): Promise<void> => {
      await within(endTimeoutMs, this.#holder?.end() ?? Promise.resolve());
      this.#closing.abort();
      const imported = [...this.#touched].map((blob) => `imported ${blob}`);
      await pruneLayers(this.#link, [` ${this.files.folder}/`, ...imported], signal);
    };
    await cleanUp().catch(() => this.#closing.abort());
  }

  #newBuild(): OwnBuild {
    return new OwnBuild(this.#link, this.#closing.signal, { session: openEmptySession(this.#link) });
  }

  #readerFor(build: OwnBuild): Promise<Reader> {
    const manifests = slots.map((slot) => this.files.manifest(slot));
    return Reader.open(build, manifests, AbortSignal.any([this.#signal, this.#closing.signal]));
  }

  #eachPart({ mount, packs }: SavedMount, get: (part: Uint8Array) => Promise<string>): Promise<string[][]> {
    for (const blob of packs.flatMap((pack) => pack.blobs)) this.#touched.add(blob);
    return Promise.all(packs.map((pack) => Promise.all(this.files.parts(mount, pack).map(get))));
  }

  #export(entry: CacheEntry, solve: (build: OwnBuild) => Promise<string[]>, session?: string): Promise<Uploads> {
    // Azure's exporter, and S3's in older releases, heed no compression, and use gzip.
    const entries = [withAttrs(entry, { mode: 'min', compression: 'zstd' })];
    const options = { session: session ?? openEmptySession(this.#link) };
    const all = async (build: OwnBuild): Promise<Result> => resultOf(await solve(build), this.files.architecture);
    return exportCache(this.#link, { entries, options, solve: all }, { ...limits, signal: this.#signal }).catch(
      (error: unknown) => {
        throw error instanceof ExportFailed || isDaemons(error) ? new StoreFailed(error) : error;
      },
    );
  }
}

function unlessMissing(error: unknown): undefined {
  if (!(error instanceof Missing)) throw error;
}

/** A daemon takes several results only as those of as many platforms. */
function resultOf(ids: string[], architecture: string): Result {
  if (ids.length === 0) return {};
  const platforms = ids.map((ID) => ({ ID, Platform: { os: 'linux', architecture } }));
  return {
    refs: { refs: Object.fromEntries(ids.map((id) => [id, { id }])) },
    metadata: { 'refs.platforms': Buffer.from(JSON.stringify({ Platforms: platforms })) },
  };
}
