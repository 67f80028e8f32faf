import { open, readFile, rename } from 'node:fs/promises';
import { z } from 'zod';
import { handOverSchema, ownedMountSchema } from '../../api/route.ts';
import { decodeText } from '../../api/yaml-file.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { daemonInfoSchema, sameDaemonInfo, storedDaemonInfo } from '../fleet/stored-daemon-info.ts';
import type { RouteBook, RouteStore } from './route-book.ts';

const stateSchema = z.object({
  version: z.literal(1),
  routes: z.array(
    z.object({
      key: z.string(),
      builder: z.string(),
      pinned: z.boolean().default(false),
      lastHome: z.string().optional(),
      lastBuilder: z.string().optional(),
      switchedAt: z.string().optional(),
      cacheAt: z.string().optional(),
      ownedMounts: z.array(ownedMountSchema).optional(),
      handOver: handOverSchema.optional(),
      lastBuildAt: z.iso.datetime().transform(Date.parse).default(Date.now),
    }),
  ),
  introduction: daemonInfoSchema.optional(),
});

const writeAfterMs = 1000;

/** A standalone router's routes, in a file that only it writes. */
export class StateFile implements RouteStore {
  /** One router has nobody to disagree with, so it goes on recording in memory while the disk fails. */
  readonly healthy = true;
  readonly #path: string;
  readonly #routes: RouteBook;
  readonly #log: Logger;
  #daemonInfo: z.input<typeof daemonInfoSchema> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #writing = Promise.resolve();

  /** Refuses a file that it cannot read, rather than replace it with an empty one. */
  static async open(
    path: string,
    { routes, fleet }: { routes: RouteBook; fleet: Fleet },
    log: Logger,
  ): Promise<StateFile> {
    const state = await read(path);
    const file = new StateFile(path, routes, log);
    for (const route of state.routes) routes.load(route.key, route);
    if (state.introduction) fleet.recall(state.introduction);
    file.#daemonInfo = state.introduction && storedDaemonInfo(state.introduction);
    await file.#write().catch((error: unknown) => {
      throw new Error(`stateFile ${path} cannot be written: ${messageOf(error)}`);
    });
    routes.store = file;
    fleet.on('daemonInfo', (daemonInfo) => {
      if (sameDaemonInfo(daemonInfo, file.#daemonInfo)) return;
      file.#daemonInfo = storedDaemonInfo(daemonInfo);
      file.save();
    });
    return file;
  }

  private constructor(path: string, routes: RouteBook, log: Logger) {
    [this.#path, this.#routes, this.#log] = [path, routes, log];
  }

  save(): void {
    this.#timer ??= setTimeout(() => void this.flush(), writeAfterMs);
  }

  remove(): void {
    this.save();
  }

  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return (this.#writing = this.#writing
      .then(() => this.#write())
      .catch((error: unknown) => void this.#log.error('stateFile not written', { error: messageOf(error) })));
  }

  /** A crash leaves the old file or the new one, never half of either. */
  async #write(): Promise<void> {
    const routes = this.#routes.all.map((route) => ({
      ...route,
      lastBuildAt: new Date(route.lastBuildAt).toISOString(),
    }));
    const state: z.input<typeof stateSchema> = { version: 1, routes, introduction: this.#daemonInfo };
    const next = await open(`${this.#path}.next`, 'w');
    try {
      await next.writeFile(`${JSON.stringify(state, undefined, 2)}\n`);
      await next.sync();
    } finally {
      await next.close();
    }
    await rename(`${this.#path}.next`, this.#path);
  }
}

async function read(path: string): Promise<z.output<typeof stateSchema>> {
  try {
    return stateSchema.parse(JSON.parse(decodeText(await readFile(path))));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return { version: 1, routes: [] };
    const why = error instanceof z.ZodError ? z.prettifyError(error).slice(0, 500) : messageOf(error);
    const remedy = 'Mend it, or delete it: repos then lose their recorded homes, and nothing else.';
    throw new Error(`stateFile ${path} cannot be read: ${why}\n${remedy}`, { cause: error });
  }
}
