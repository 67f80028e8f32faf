/**
 * Only a builder can reach the bucket, and only through a cache export or import. So a file there is the result of a
 * step, whose cache key says which file it is: to write the file, a builder runs the step and exports it, and to read
 * it, a builder asks for the step with an import, and has nothing to run it with.
 *
 * All that goes into those keys is part of the format of saves. That is why the steps need no image.
 */
import { createHash, randomUUID } from 'node:crypto';
import type { RemoteCache } from '../../../api/cache.ts';
import { idOfGroup, type GroupIdentity } from '../../../api/group.ts';
import { entryFor, withAttrs, type CacheEntry } from '../../../buildkit/cache-entries.ts';
import { ContainerRequest_Network as Network, GraphSchema } from '../../../buildkit/generated/container_pb.ts';
import { Mount_Sharing as Sharing, Mount_Type as Type, OpSchema } from '../../../buildkit/generated/container_pb.ts';
import { definitionOfOp, digestOf, fileOp, type CacheMount } from '../../../buildkit/llb.ts';
import { encode } from '../../../buildkit/messages.ts';
import { moveProgram } from '../../../buildkit/programs.ts';
import type { Mount } from '../helper.ts';
import { labelOf, type Pack } from './catalog.ts';
import { partPath, statePath } from './changes.ts';

/**
 * A store cannot be told to write only if nobody else has. So builders write catalogs under different names, and all are
 * read: a save that arrives late replaces none of another builder's.
 */
export const slots = [0, 1, 2, 3];

/** In each step's result. */
export const filePath = '/data';

/** No repo has it, so a client that has only some repos can name no mount in it. */
const ownNamespace = 'bkpool:saves';

const hashOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 16);

/** Builders that are numbered in a row get different ones. */
export const slotOf = (builder: string): number =>
  parseInt(/\d{1,9}$/.exec(builder)?.[0] ?? `0x${hashOf(builder).slice(0, 4)}`) % slots.length;

/** The names of one repo's files, in one group. */
export class Files {
  /** Has no character that means anything in a path or a filter. */
  readonly folder: string;
  readonly architecture: string;
  readonly #store: RemoteCache;

  constructor(store: RemoteCache, key: string, group: GroupIdentity, architecture: string) {
    const readable = key.slice(-64).replace(/\W+/g, '-').replace(/^-/, '');
    this.folder = `${readable}-${hashOf(JSON.stringify([key, idOfGroup(group), architecture]))}`;
    [this.#store, this.architecture] = [store, architecture];
  }

  /** Lists a catalog, and every part that this names. */
  manifest(name: string | number): CacheEntry {
    const attrs = { manifests_prefix: `mounts/${this.folder}/manifests/`, blobs_prefix: this.#blobs };
    return withAttrs(entryFor(this.#store, String(name)), attrs);
  }

  /** Nothing can be deleted through a builder. But a manifest can be given any name, and an empty one has a few bytes. */
  inPlaceOf(blobs: string[]): CacheEntry {
    return withAttrs(entryFor(this.#store, blobs.join(';')), { manifests_prefix: this.#blobs });
  }

  /** The pool's own mount beside a repo's, with its listings and the parts of its next pack. */
  stateOf(mount: CacheMount): Mount {
    const id = `${ownNamespace}/${this.folder}/${hashOf(labelOf(mount))}`;
    return { dest: statePath, type: Type.CACHE, cache: { id, sharing: Sharing.LOCKED } };
  }

  get lock(): CacheMount {
    return { id: `${ownNamespace}/${this.folder}/lock` };
  }

  /** Its content is the secret of the build's session. Each definition is another step, with the same key. */
  catalog(slot: number, { anew }: { anew: boolean }): Uint8Array {
    const secret: Mount = { dest: '/catalog', type: Type.SECRET, secret: { id: 'catalog', mode: 0o400 } };
    return this.#step(`catalog-${slot}`, '/catalog', secret, { nonce: randomUUID(), ignoreCache: anew });
  }

  parts(mount: CacheMount, { id, parts }: Pick<Pack, 'id' | 'parts'>): Uint8Array[] {
    return Array.from({ length: parts }, (_, index) =>
      this.#step(`${id}-${index}`, partPath(index), this.stateOf(mount)),
    );
  }

  get #blobs(): string {
    return `mounts/${this.folder}/blobs/`;
  }

  #step(name: string, from: string, source: Mount, { nonce = '', ignoreCache = false } = {}): Uint8Array {
    const root = fileOp('/move', moveProgram(this.architecture), 0o755);
    const process = {
      args: ['/move', from, `/out${filePath}`, `${this.folder}/${name}`],
      cwd: '/',
      proxy: { noProxy: nonce },
    };
    const mounts: Mount[] = [
      { dest: '/', input: 0n, output: -1n, readonly: true },
      Object.assign({ input: -1n, output: -1n }, source),
      { dest: '/out', input: -1n, output: 0n },
    ];
    const step = encode(OpSchema, {
      inputs: [{ digest: digestOf(root) }],
      exec: { process, mounts, network: Network.NONE },
      platform: { os: 'linux', architecture: this.architecture },
    });
    const options = encode(GraphSchema, { metadata: { [digestOf(step)]: { ignoreCache } } });
    return Buffer.concat([definitionOfOp(step, root), options]);
  }
}
