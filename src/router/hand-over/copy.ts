import type { StoredMount } from '../../buildkit/disk-usage.ts';
import { sizeOf } from '../../buildkit/framing.ts';
import { Mount_Sharing as Sharing, Mount_Type as MountType } from '../../buildkit/generated/container_pb.ts';
import type { Link } from '../../buildkit/link.ts';
import { imageDefinition, ownedDirectoryDefinition, ownedPath, type OwnedMount } from '../../buildkit/llb.ts';
import { Workshop, type Batch, type Mount } from '../../buildkit/workshop.ts';
import { messageOf } from '../../telemetry/logger.ts';
import * as scripts from './scripts.ts';

export type CacheMount = OwnedMount | { id: string };

/** Which of a builder's mounts can be opened, given those whose owner we have seen in a build, and the ids of the rest. */
export function movable(stored: StoredMount[], owned: OwnedMount[] = []): { mounts: CacheMount[]; stuck: string[] } {
  const ids = (hasBase: boolean): string[] => [
    ...new Set(stored.filter((one) => one.hasBase === hasBase).map(({ id }) => id)),
  ];
  const based = ids(true);
  return {
    mounts: [...ids(false).map((id) => ({ id })), ...owned.filter(({ id }) => based.includes(id))],
    stuck: based.filter((id) => !owned.some((one) => one.id === id)),
  };
}

/** The helper image on one builder. */
export class Helper {
  readonly #workshop: Workshop;
  readonly #root: Mount;

  static async on(link: Link, image: string, signal: AbortSignal): Promise<Helper> {
    const workshop = new Workshop(link, signal);
    const resultId = await workshop.solve(imageDefinition(image)).catch((error: unknown) => {
      throw new Error(`cache.mounts.helperImage cannot be pulled: ${messageOf(error)}`);
    });
    return new Helper(workshop, { dest: '/', resultId });
  }

  private constructor(workshop: Workshop, root: Mount) {
    this.#workshop = workshop;
    this.#root = root;
  }

  /** Waits for any other router that is copying this repo here. The lock ends with the link, however that ends. */
  async lock(namespace: string): Promise<void> {
    await this.#workshop.container(await this.#mountsFor({ id: `/bkpool-hand-over/${namespace}` }, Sharing.LOCKED));
  }

  /** Waits until no build is writing to the mount. */
  async *read(mount: CacheMount, script: string): AsyncGenerator<Batch> {
    yield* this.#workshop.run(await this.#mountsFor(mount, Sharing.LOCKED), script);
  }

  /** Shares the mount: a build that found it locked would start a second, empty one. */
  async write(mount: CacheMount, script: string, input?: AsyncIterable<Batch>): Promise<void> {
    for await (const output of this.#workshop.run(await this.#mountsFor(mount, Sharing.SHARED), script, input))
      void output;
  }

  /** Between two writes the mount could be locked to be measured, and the second would be given an empty one. */
  async keeping(mount: CacheMount, writes: () => Promise<void>): Promise<void> {
    await this.#workshop.holding(await this.#mountsFor(mount, Sharing.SHARED), writes);
  }

  /** How much can be written before less than a tenth of the builder's disk is free. */
  async spareBytes(): Promise<number> {
    let output = '';
    for await (const batch of this.#workshop.run([this.#root], scripts.spareBytes))
      output += Buffer.concat(batch).toString();
    return Number(output);
  }

  async #mountsFor(mount: CacheMount, sharing: Sharing): Promise<Mount[]> {
    const base = 'uid' in mount && {
      resultId: await this.#workshop.solve(ownedDirectoryDefinition(mount)),
      selector: ownedPath,
    };
    return [this.#root, { dest: '/cache', type: MountType.CACHE, cache: { id: mount.id, sharing }, ...base }];
  }
}

/** Streams one mount across, and gives the bytes that took. The source is only read, and a failure leaves the target as it was. */
export async function copyMount(mount: CacheMount, size: number, source: Helper, target: Helper): Promise<number> {
  let bytes = 0;
  async function* archive(): AsyncGenerator<Batch> {
    for await (const batch of source.read(mount, scripts.pack)) {
      bytes += sizeOf(batch);
      yield batch;
    }
  }
  await target.keeping(mount, async () => {
    try {
      await target.write(mount, scripts.unpack(size), archive());
      await target.write(mount, scripts.commit, source.read(mount, scripts.listMetadata));
    } catch (error) {
      await sweepMount(mount, target);
      throw error;
    }
  });
  return bytes;
}

/** Frees what a copy that broke off has left. If this fails too, the next copy does it. */
export const sweepMount = (mount: CacheMount, target: Helper): Promise<void> =>
  target.write(mount, scripts.sweep).catch(() => undefined);
