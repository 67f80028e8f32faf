import { setTimeout as sleep } from 'node:timers/promises';
import type { HandOver } from '../../api/route.ts';
import { measureMounts, pruneRecords, type StoredMount } from '../../buildkit/disk-usage.ts';
import type { Link } from '../../buildkit/link.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Route } from '../routes/route-book.ts';
import { asUsedUntil, copiesOf, isUsedSince, namesIn, usedLast, waysToOpen, type MountName } from './copies.ts';
import { copyMount, type Side } from './copy.ts';
import { Helper } from './helper.ts';
import { lastBuildEnd } from './last-build.ts';

const timeoutMs = 30 * 60_000;
const measureTimeoutMs = 60_000;
const lookAgainMs = 500;

export type Result = Pick<HandOver, 'mounts' | 'bytes' | 'error'> & {
  /** Mounts that the repo had used last at its new home. */
  kept?: number;
};

interface Move {
  route: Route;
  target: Daemon;
  helperImage: string;
}

interface Sources {
  source: Daemon;
  /** Where the repo may have spilled or failed over to, and so used a mount later than at its old home. */
  others: Daemon[];
  due: () => boolean;
}

type Held = StoredMount & { holder: Daemon };

/** Copies all that it can of one repo's mounts. Gives nothing if, by the time it may begin, the move is no longer due. */
export async function moveRepo(move: Move & Sources): Promise<Result | undefined> {
  const { route, source, others, target, helperImage } = move;
  const signal = AbortSignal.timeout(timeoutMs);
  const stored = await survey(move, signal).catch(messageOf);
  if (typeof stored === 'string') return giveUp(move, explain(stored, source));

  const result: Result = { mounts: 0, bytes: 0 };
  const fail = (error: unknown): void => void (result.error ??= explain(error, source, target, ...others));
  const latest = namesIn(stored).flatMap((name) => usedLast(copiesOf(name, stored)) ?? []);
  const sidesOn = (link: Link): ((name: MountName) => Side) => {
    let helper: Promise<Helper> | undefined;
    return (name) => ({
      link,
      helper: () => (helper ??= Helper.on(link, helperImage, signal)),
      copies: async () => copiesOf(name, await mountsOn(link, route)),
      asUsed: (copies) => asUsed(link, route, copies),
    });
  };

  const copyAll = async (link: Link): Promise<boolean> => {
    const to = sidesOn(link);
    const writer = await to({ id: '', hasBase: false })
      .helper()
      .catch(async (error: unknown) => {
        await dropOutdated(link, route, latest, signal);
        throw error;
      });
    await writer.lock(namespaceOf(route.key));
    if (!move.due()) return false;
    const copyFrom = async (holder: Daemon, from: (name: MountName) => Side): Promise<void> => {
      for (const name of latest.filter((one) => one.holder === holder)) {
        const originals = copiesOf(name, stored).filter((one) => one.holder === holder);
        const ways = waysToOpen(name, route.ownedMounts);
        await copyMount({ ways, originals, source: from(name), target: to(name) }, signal).then((copied) => {
          if (copied === 'kept') return void (result.kept = (result.kept ?? 0) + 1);
          result.mounts += copied.mounts;
          result.bytes += copied.bytes;
        }, fail);
      }
    };
    for (const holder of new Set(latest.map((one) => one.holder))) {
      await holder.use((from) => copyFrom(holder, sidesOn(from))).catch(fail);
    }
    return true;
  };
  return latest.length > 0 && (await target.use(copyAll).catch(fail)) === false ? undefined : result;
}

/** Waits until no build has a mount open at the old home, where it would go on writing. */
async function survey({ route, source, others }: Move & Sources, signal: AbortSignal): Promise<Held[]> {
  const atRest = async (link: Link): Promise<StoredMount[]> => {
    for (;;) {
      const mounts = await mountsOn(link, route);
      if (!mounts.some(({ inUse }) => inUse)) return asUsed(link, route, mounts, Infinity);
      if (signal.aborted) throw new Error(`a build has kept a mount open on ${source.name} for 30 minutes`);
      await sleep(lookAgainMs);
    }
  };
  const held = (await source.use(atRest)).map((mount) => ({ ...mount, holder: source }));
  for (const holder of others) {
    const mounts = await holder.use(async (link) => asUsed(link, route, await mountsOn(link, route))).catch(() => []);
    if (!mounts.some(({ inUse }) => inUse)) held.push(...mounts.map((mount) => ({ ...mount, holder })));
  }
  return held;
}

/** When nothing can be copied, the repo starts cold rather than from what it left here long ago. */
async function dropOutdated(link: Link, route: Route, latest: Held[], signal: AbortSignal): Promise<void> {
  const present = await asUsed(link, route, await mountsOn(link, route));
  const outdated = latest.flatMap((one) => (isUsedSince(copiesOf(one, present), one) ? [] : copiesOf(one, present)));
  await pruneRecords(link, outdated, signal);
}

/** For a move whose source is gone. A router may have died half-way through it, and left files at the target. */
export async function giveUp({ route, target, helperImage }: Move, error: string): Promise<Result> {
  const sweep = async (link: Link): Promise<void> => {
    const begun = (await mountsOn(link, route)).filter(({ ours }) => ours);
    const mounts = namesIn(begun).flatMap((name) => waysToOpen(name, route.ownedMounts));
    if (mounts.length === 0) return;
    const helper = await Helper.on(link, helperImage, AbortSignal.timeout(timeoutMs));
    await helper.lock(namespaceOf(route.key));
    for (const mount of mounts) await helper.sweep(mount);
  };
  await target.use(sweep).catch(() => undefined);
  return { mounts: 0, bytes: 0, error };
}

const mountsOn = (link: Link, { key }: Route): Promise<StoredMount[]> =>
  measureMounts(link, namespaceOf(key), AbortSignal.timeout(measureTimeoutMs));

/** Where the history no longer tells, the old home is given the benefit of the doubt, and no other builder is. */
async function asUsed(link: Link, { key }: Route, mounts: StoredMount[], ifUnknown = 0): Promise<StoredMount[]> {
  if (mounts.length === 0) return [];
  const end = await lastBuildEnd(link, namespaceOf(key), AbortSignal.timeout(measureTimeoutMs));
  return asUsedUntil(end ?? ifUnknown, mounts);
}

/** One line of printable text, since it ends up in a build's output, and tar quotes file names. */
function explain(error: unknown, ...daemons: Daemon[]): string {
  const message = messageOf(error);
  const lost = daemons.find(({ name }) => message.startsWith(`builder ${name} `));
  return lost ? `${lost.name} went away during the copy` : message.replace(/\p{C}+/gu, ' ').slice(0, 300);
}
