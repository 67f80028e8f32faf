import type { HandOver } from '../../api/route.ts';
import { measureMounts, type StoredMount } from '../../buildkit/disk-usage.ts';
import type { Link } from '../../buildkit/link.ts';
import { messageOf } from '../../telemetry/logger.ts';
import { namespaceOf } from '../build/additions.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Route } from '../routes/route-book.ts';
import { copyMount, Helper, movable, sweepMount } from './copy.ts';

const timeoutMs = 30 * 60_000;
const measureTimeoutMs = 60_000;

export type Result = Pick<HandOver, 'mounts' | 'bytes' | 'error'>;

interface Move {
  route: Route;
  target: Daemon;
  helperImage: string;
}

/** Copies all that it can of one repo's mounts. Gives nothing if, by the time it may begin, the move is no longer due. */
export async function moveRepo(move: Move & { source: Daemon; due: () => boolean }): Promise<Result | undefined> {
  const { route, source, target, helperImage } = move;
  const stored = await source.use((link) => mountsOn(link, route)).catch(messageOf);
  if (typeof stored === 'string') return giveUp(move, explain(stored));

  const { mounts, stuck } = movable(stored, route.ownedMounts);
  const result: Result = { mounts: 0, bytes: 0 };
  const fail = (error: unknown): void => void (result.error ??= explain(error, source, target));
  const signal = AbortSignal.timeout(timeoutMs);

  const copyAll = async (from: Link, to: Link): Promise<boolean> => {
    const [reader, writer] = await Promise.all([
      Helper.on(from, helperImage, signal),
      Helper.on(to, helperImage, signal),
    ]);
    await writer.lock(namespaceOf(route.key));
    if (!move.due()) return false;
    // The new home's own collection would otherwise lock them to measure them: now, or as the next build starts.
    const settle = (): Promise<unknown> => mountsOn(to, route).catch(() => undefined);
    await settle();
    for (const mount of mounts) {
      const size = Math.max(...stored.map(({ id, bytes }) => (id === mount.id ? bytes : 0)));
      await copyMount(mount, size, reader, writer).then((bytes) => {
        result.mounts += 1;
        result.bytes += bytes;
      }, fail);
    }
    await settle();
    return true;
  };
  if (mounts.length > 0 && (await source.use((from) => target.use((to) => copyAll(from, to))).catch(fail)) === false)
    return undefined;
  if (stuck.length > 0)
    fail(`${stuck.length} start from an image or stage, or have an owner that this router has not seen`);
  return result;
}

/** For a move whose source is gone. A router may have died half-way through it, and left files at the target. */
export async function giveUp({ route, target, helperImage }: Move, error: string): Promise<Result> {
  const sweep = async (link: Link): Promise<void> => {
    const { mounts } = movable(await mountsOn(link, route), route.ownedMounts);
    if (mounts.length === 0) return;
    const helper = await Helper.on(link, helperImage, AbortSignal.timeout(timeoutMs));
    await helper.lock(namespaceOf(route.key));
    for (const mount of mounts) await sweepMount(mount, helper);
  };
  await target.use(sweep).catch(() => undefined);
  return { mounts: 0, bytes: 0, error };
}

const mountsOn = (link: Link, { key }: Route): Promise<StoredMount[]> =>
  measureMounts(link, namespaceOf(key), AbortSignal.timeout(measureTimeoutMs));

/** One line of printable text, since it ends up in a build's output, and tar quotes file names. */
function explain(error: unknown, ...daemons: Daemon[]): string {
  const message = messageOf(error);
  const lost = daemons.find(({ name }) => message.startsWith(`builder ${name} `));
  return lost ? `${lost.name} went away during the copy` : message.replace(/\p{C}+/gu, ' ').slice(0, 300);
}
