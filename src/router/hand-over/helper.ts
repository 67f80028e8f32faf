import { Mount_Sharing as Sharing, Mount_Type as MountType } from '../../buildkit/generated/container_pb.ts';
import type { Link } from '../../buildkit/link.ts';
import { imageDefinition, isOwned, ownedDirectoryDefinition, ownedPath, type CacheMount } from '../../buildkit/llb.ts';
import { ContainerRunner, type Batch, type ExecOptions, type Mount } from '../../buildkit/container-runner.ts';
import { messageOf } from '../../telemetry/logger.ts';
import * as scripts from './scripts.ts';
import { spoolPath, throughSpool } from './spool.ts';

export type { Mount };

/** The scripts print a few words or numbers. */
const maxOutputLength = 1024;
/** Among the mounts of a reader, it follows the root. */
const spoolIndex = 1;

/** A container that holds its mounts until it is closed, and runs one script at most. */
export interface Container {
  run: (script: string, options?: ExecOptions) => AsyncGenerator<Batch>;
  close: () => Promise<void>;
}

export interface Reader extends Container {
  /** Like `run`, for a script that prints much and has no input. */
  stream: (script: string, signal?: AbortSignal) => AsyncGenerator<Batch>;
}

/** The helper image on one builder. */
export class Helper {
  /** The build in which its containers run. Only results of this one can be mounted in them. */
  readonly build: ContainerRunner;
  readonly #root: Mount;

  static async on(link: Link, image: string, signal: AbortSignal): Promise<Helper> {
    const runner = new ContainerRunner(link, signal);
    const resultId = await runner.unpack({ definition: imageDefinition(image) }).catch((error: unknown) => {
      throw new Error(`cache.mounts.helperImage cannot be pulled: ${messageOf(error)}`);
    });
    return new Helper(runner, { dest: '/', resultId });
  }

  private constructor(runner: ContainerRunner, root: Mount) {
    this.build = runner;
    this.#root = root;
  }

  /**
   * Takes a copy of the mount that nobody else has, or makes one if there is none. No build sees it until it is closed:
   * one with `sharing=locked` waits, and any other is given a second, empty copy.
   */
  async open(mount: CacheMount, beside: Mount[] = []): Promise<Container> {
    return this.#container(await this.#mountFor(mount, Sharing.LOCKED), ...beside);
  }

  /** The same, to read it. */
  async openToRead(mount: CacheMount, beside: Mount[] = []): Promise<Reader> {
    const { build } = this;
    const cache = { ...(await this.#mountFor(mount, Sharing.LOCKED)), readonly: true };
    const { id, run, close } = await this.#container({ dest: spoolPath }, cache, ...beside);
    async function* stream(script: string, signal?: AbortSignal): AsyncGenerator<Batch> {
      const read = (path: string): Promise<Uint8Array> => build.readFromContainer(id, spoolIndex, path, signal);
      if (await build.canReadFromContainers()) yield* throughSpool({ run, read }, script, signal);
      else yield* run(scripts.inLargeWrites(script), { signal });
    }
    return { run, stream, close };
  }

  /** Runs a script that needs none of a repo's mounts, and gives what it printed. */
  async run(script: string, ...mounts: Mount[]): Promise<string> {
    return outputOf(await this.#container(...mounts), script);
  }

  /** Resolves once the builder has closed every container. */
  end(): Promise<void> {
    return this.build.end();
  }

  /** Frees what a copy that broke off has left. False if nothing else is there. */
  async sweep(mount: CacheMount): Promise<boolean> {
    const container = await this.#container(await this.#mountFor(mount, Sharing.SHARED));
    return (await outputOf(container, scripts.sweep)) === 'whole';
  }

  /** How much can be written before less than a tenth of the builder's disk is free. */
  async spareBytes(): Promise<number> {
    return Number(await this.run(scripts.spareBytes));
  }

  async #container(...mounts: Mount[]): Promise<Container & { id: string }> {
    const id = await this.build.container([this.#root, ...mounts]);
    return {
      id,
      run: (script, options) => this.build.exec(id, ['sh', '-c', script], options),
      close: () => this.build.release(id),
    };
  }

  async #mountFor(mount: CacheMount, sharing: Sharing): Promise<Mount> {
    const base = isOwned(mount) && {
      resultId: await this.build.solve({ definition: ownedDirectoryDefinition(mount) }),
      selector: ownedPath,
    };
    return { dest: '/cache', type: MountType.CACHE, cache: { id: mount.id, sharing }, ...base };
  }
}

/** Runs the script, and closes the container. */
export async function outputOf(container: Container, script: string, options?: ExecOptions): Promise<string> {
  let output = '';
  try {
    for await (const batch of container.run(script, options)) {
      output = (output + Buffer.concat(batch).toString()).slice(0, maxOutputLength);
    }
  } finally {
    await container.close();
  }
  return output.trim();
}
