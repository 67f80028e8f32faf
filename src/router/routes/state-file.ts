import { open, readFile, rename } from 'node:fs/promises';
import { z } from 'zod';
import { idOfGroup, mainGroup, type GroupIdentity } from '../../api/group.ts';
import { handOverSchema, ownedMountSchema, savesFields } from '../../api/route.ts';
import { decodeText } from '../../api/yaml-file.ts';
import type { DaemonInfo } from '../../buildkit/queries.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { daemonInfoSchema, sameDaemonInfo, storedDaemonInfo } from '../fleet/stored-daemon-info.ts';
import type { Route, RouteBook, RouteStore } from './route-book.ts';

const groupSchema = z.object({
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
      ...savesFields,
      lastBuildAt: z.iso.datetime().transform(Date.parse).default(Date.now),
    }),
  ),
  introduction: daemonInfoSchema.optional(),
});

/** The main group's at the top, and the others' by their ids. */
const stateSchema = groupSchema.extend({ version: z.literal(1), groups: z.record(z.string(), groupSchema).optional() });

interface GroupState {
  routes: () => Route[];
  introduction?: DaemonInfo;
}

const writeAfterMs = 1000;

/** A standalone router's routes, in a file that only it writes. Those of a group that has gone stay as they were. */
export class StateFile implements RouteStore {
  /** One router has nobody to disagree with, so it goes on recording in memory while the disk fails. */
  readonly healthy = true;
  readonly #path: string;
  readonly #log: Logger;
  readonly #groups = new Map<string, GroupState>();
  #timer: NodeJS.Timeout | undefined;
  #writing = Promise.resolve();

  /** Refuses a file that it cannot read, rather than replace it with an empty one. */
  static async open(path: string, log: Logger): Promise<StateFile> {
    const { groups, ...main } = await read(path);
    const file = new StateFile(path, log);
    for (const [id, { routes, introduction }] of Object.entries({ ...groups, [mainGroup]: main })) {
      file.#groups.set(id, { routes: () => routes, introduction });
    }
    await file.#write().catch((error: unknown) => {
      throw new Error(`stateFile ${path} cannot be written: ${messageOf(error)}`);
    });
    return file;
  }

  private constructor(path: string, log: Logger) {
    [this.#path, this.#log] = [path, log];
  }

  keep({ routes, fleet, ...group }: GroupIdentity & { routes: RouteBook; fleet: Fleet }): void {
    const known = this.#groups.get(idOfGroup(group));
    for (const route of known?.routes() ?? []) routes.load(route.key, route);
    if (known?.introduction) fleet.recall(known.introduction);
    const state: GroupState = { routes: () => routes.all, introduction: known?.introduction };
    this.#groups.set(idOfGroup(group), state);
    routes.store = this;
    fleet.on('daemonInfo', (daemonInfo) => {
      if (state.introduction && sameDaemonInfo(daemonInfo, storedDaemonInfo(state.introduction))) return;
      state.introduction = daemonInfo;
      this.save();
    });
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
    const stored = [...this.#groups].map(([id, group]) => [id, storedGroup(group)] as const);
    const { [mainGroup]: main, ...groups } = Object.fromEntries(stored);
    const state = { version: 1, ...main, groups: stored.length > 1 ? groups : undefined };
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

const storedGroup = ({ routes, introduction }: GroupState): z.input<typeof groupSchema> => ({
  routes: routes().map((route) => ({ ...route, lastBuildAt: new Date(route.lastBuildAt).toISOString() })),
  introduction: introduction && storedDaemonInfo(introduction),
});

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
