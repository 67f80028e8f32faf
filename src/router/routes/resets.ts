import { setTimeout as sleep } from 'node:timers/promises';
import { requests } from '../../api/names.ts';
import type { RouteRecord } from '../../api/route.ts';
import { measureMounts, pruneRecords, type StoredMount } from '../../buildkit/disk-usage.ts';
import type { Link } from '../../buildkit/link.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { allMounts } from './emptied.ts';
import type { RouteBook } from './route-book.ts';
import type { RouteRecords } from './route-records.ts';

const everyMs = 2000;
const timeoutMs = 300_000;

/**
 * Empties the cache mounts of a repo whose route asks for it. The request stays on the route until every builder has
 * done so, those that sleep too: the repo may have spilled to any of them.
 */
export function startResets(
  { fleet, routes, closed }: { fleet: Fleet; routes: RouteBook; closed: AbortSignal },
  records: RouteRecords,
  leading: () => boolean,
  log: Logger,
): void {
  /** For each request, the builders that are done, and must not lose what the repo has cached since. */
  let progress = new Map<string, Set<string>>();

  const advance = async (record: RouteRecord, done: Set<string>): Promise<void> => {
    const { key } = record.spec;
    for (const daemon of fleet.daemons.filter(({ up, name }) => up && !done.has(name))) {
      if (!(await daemon.use((link) => empty(link, key)))) continue;
      done.add(daemon.name);
      // Until now that builder could have saved them once more.
      routes.noteEmptied(key, [allMounts], daemon.name);
    }
    if ([...fleet.builders.keys()].some((name) => !done.has(name))) return;
    await records.resetDone(record);
    log.info('cache mounts reset', { key });
  };

  const run = async (): Promise<void> => {
    while (!closed.aborted) {
      await sleep(everyMs, undefined, { ref: false });
      const before = progress;
      progress = new Map();
      for (const record of leading() ? records.resets : []) {
        const id = `${record.metadata.uid} ${record.metadata.annotations?.[requests.reset]}`;
        const done = before.get(id) ?? new Set<string>();
        progress.set(id, done);
        if (!before.has(id)) routes.noteEmptied(record.spec.key, [allMounts], record.spec.builder);
        await advance(record, done).catch((error: unknown) =>
          log.warn('cache mounts not reset yet', { key: record.spec.key, error: messageOf(error) }),
        );
      }
    }
  };
  void run();
}

/** False while a build is using one of them. */
async function empty(link: Link, key: string): Promise<boolean> {
  const signal = AbortSignal.timeout(timeoutMs);
  const mounts = (): Promise<StoredMount[]> => measureMounts(link, namespaceOf(key), signal);
  await pruneRecords(link, await mounts(), signal);
  return (await mounts()).length === 0;
}
