import { setTimeout as sleep } from 'node:timers/promises';
import type { HandOver } from '../../api/route.ts';
import type { StoredMount } from '../../buildkit/disk-usage.ts';
import { messageOf } from '../../telemetry/logger.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { copiesOf, isUsedSince, namesIn, usedLast } from './copies.ts';
import { explain } from './explain.ts';
import { copyMount, Mounts, type Repo } from './mounts.ts';

const timeoutMs = 30 * 60_000;
const lookAgainMs = 500;
const cannotOpen = 'a mount starts from an image or stage, or has an owner that this router has not seen';

export type Result = Pick<HandOver, 'mounts' | 'bytes' | 'error'> & {
  /** Mounts that the repo had used last at its new home. */
  kept?: number;
};

interface Move {
  repo: Repo;
  target: Daemon;
}

interface Sources {
  source: Daemon;
  /** Where the repo may have spilled or failed over to, and so used a mount later than at its old home. */
  others: Daemon[];
  due: () => boolean;
}

type Held = StoredMount & { holder: Daemon };

function on<T>(daemon: Daemon, repo: Repo, signal: AbortSignal, task: (mounts: Mounts) => Promise<T>): Promise<T> {
  return daemon.use((link) => {
    const mounts = new Mounts(link, repo, signal);
    return task(mounts).finally(() => mounts.close());
  });
}

/** Copies all that it can of one repo's mounts. Gives nothing if, by the time it may begin, the move is no longer due. */
export async function moveRepo(move: Move & Sources): Promise<Result | undefined> {
  const { repo, source, others, target } = move;
  const signal = AbortSignal.timeout(timeoutMs);
  const stored = await survey(move, signal).catch(messageOf);
  if (typeof stored === 'string') return giveUp(move, explain(stored, source));

  const result: Result = { mounts: 0, bytes: 0 };
  const fail = (error: unknown): void => void (result.error ??= explain(error, source, target, ...others));
  const latest = namesIn(stored).flatMap((name) => usedLast(copiesOf(name, stored)) ?? []);

  const copyAll = async (to: Mounts): Promise<boolean> => {
    await to.helper().catch(async (error: unknown) => {
      await dropOutdated(to, latest);
      throw error;
    });
    await to.lock();
    await to.settle();
    if (!move.due()) return false;
    for (const holder of new Set(latest.map((one) => one.holder))) {
      const its = stored.filter((one) => one.holder === holder);
      const copyFrom = async (from: Mounts): Promise<void> => {
        for (const one of latest.filter((each) => its.includes(each))) {
          await moveMount(one, copiesOf(one, its), { from, to, result }).catch(fail);
        }
      };
      await on(holder, repo, signal, copyFrom).catch(fail);
    }
    return true;
  };
  return latest.length > 0 && (await on(target, repo, signal, copyAll).catch(fail)) === false ? undefined : result;
}

/**
 * Afterwards the target has one builder's copy, whole, or none: its own if a build has used that one last, and
 * otherwise the source's. The source is only read.
 */
async function moveMount(
  latest: StoredMount,
  originals: StoredMount[],
  { from, to, result }: { from: Mounts; to: Mounts; result: Result },
): Promise<void> {
  const present = await to.copies(latest);
  const isNewer = isUsedSince(present, latest) && isUsedSince(await to.asUsed(present), latest);
  const copied = new Map<StoredMount, number>();
  const copy = async (): Promise<number> => {
    for (const mount of from.waysToOpen(latest)) {
      const original = await from.read(mount, originals);
      if (original) copied.set(original.copy, await copyMount(original, mount, to));
    }
    return copied.size;
  };
  if (isNewer || !(await to.replace(latest, copy))) return void (result.kept = (result.kept ?? 0) + 1);
  if (!copied.has(latest)) throw new Error(cannotOpen);
  result.mounts += copied.size;
  for (const bytes of copied.values()) result.bytes += bytes;
}

/**
 * Waits until no build has a mount open at the old home, where it would go on writing. Where the history no longer
 * tells when a copy was used, the old home is given the benefit of the doubt, and no other builder is.
 */
async function survey({ repo, source, others }: Move & Sources, signal: AbortSignal): Promise<Held[]> {
  const atRest = async (mounts: Mounts): Promise<StoredMount[]> => {
    for (;;) {
      if (signal.aborted) throw new Error(`a build has kept a mount open on ${source.name} for 30 minutes`);
      const copies = await mounts.list();
      if (!copies.some(({ inUse }) => inUse)) return mounts.asUsed(copies, Infinity);
      await sleep(lookAgainMs);
    }
  };
  const held = (await on(source, repo, signal, atRest)).map((copy) => ({ ...copy, holder: source }));
  for (const holder of others) {
    const copies = await on(holder, repo, signal, async (mounts) => mounts.asUsed(await mounts.list())).catch(() => []);
    if (!copies.some(({ inUse }) => inUse)) held.push(...copies.map((copy) => ({ ...copy, holder })));
  }
  return held;
}

/** When nothing can be copied, the repo starts cold rather than from what it left here long ago. */
async function dropOutdated(target: Mounts, latest: Held[]): Promise<void> {
  const present = await target.asUsed(await target.list());
  await target.prune(latest.flatMap((one) => (isUsedSince(copiesOf(one, present), one) ? [] : copiesOf(one, present))));
}

/** For a move whose source is gone. A router may have died half-way through it, and left files at the target. */
export async function giveUp({ repo, target }: Move, error: string): Promise<Result> {
  await on(target, repo, AbortSignal.timeout(timeoutMs), (mounts) => mounts.settle()).catch(() => undefined);
  return { mounts: 0, bytes: 0, error };
}
