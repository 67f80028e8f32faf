/** Copies a repo's cache mounts from a trusted builder to an untrusted one. No word of the target's reaches the source. */
import { measureMounts, pruneRecords, type StoredMount } from '../../buildkit/disk-usage.ts';
import type { Link } from '../../buildkit/link.ts';
import type { OwnedMount } from '../../buildkit/llb.ts';
import { unlessAborted } from '../../util/abort.ts';
import { pause } from '../../util/timing.ts';
import { copiesOf, namesIn, usedLast, waysToOpen, type CacheMount, type MountName } from './copies.ts';
import { openLatest, transfer } from './copy.ts';
import { Helper } from './helper.ts';

/** The copy has made way for a build, or for a builder's drain. */
export class GaveWay extends Error {}
export const usedByTrusted = 'a trusted build is using them';

/** A build's mounts stay in use for a moment after it has ended. */
const settleMs = 2000;
const lookEveryMs = 100;

export interface Task {
  namespace: string;
  /** As trusted builds have declared them. */
  owned: OwnedMount[] | undefined;
  /** Ends the copy, but leaves the way open to clean up. */
  stopped: AbortSignal;
  deadline: AbortSignal;
}

/** The repo's mounts on one builder. The helper image is pulled only once it is needed. */
export class Mounts {
  readonly link: Link;
  readonly task: Task;
  readonly #start: () => Promise<Helper>;
  #helper: Promise<Helper> | undefined;

  /** With `locked`, no other router copies to them for as long as the link lasts. */
  constructor(link: Link, task: Task, { helperImage, locked }: { helperImage: string; locked: boolean }) {
    [this.link, this.task] = [link, task];
    this.#start = async () => {
      const helper = await Helper.on(link, helperImage, task.deadline);
      if (locked) await helper.lock(task.namespace);
      return helper;
    };
  }

  readonly helper = (): Promise<Helper> => (this.#helper ??= this.#start());

  list(signal = this.task.stopped): Promise<StoredMount[]> {
    return measureMounts(this.link, this.task.namespace, AbortSignal.any([signal, this.task.deadline]));
  }

  /** Never rejects. */
  async close(): Promise<void> {
    await this.#helper?.then((helper) => helper.end()).catch(() => undefined);
  }
}

/** False also for what is left of a copy that a router died over. */
export async function hasAny(target: Mounts): Promise<boolean> {
  const mounts = await target.list();
  const ways = namesIn(mounts.filter(({ ours }) => ours)).flatMap((name) => waysToOpen(name, target.task.owned));
  let isAnyWhole = mounts.some(({ ours }) => !ours);
  for (const way of ways) isAnyWhole = (await (await target.helper()).sweep(way)) || isAnyWhole;
  return isAnyWhole;
}

interface Progress {
  /** Before each mount. `bytes` is the size of them all. */
  onNext: (next: { isMissing: boolean; bytes: number }) => void;
  onCopied: (bytes: number) => void;
}

/** Those that the target lacks come first. Any other stays as it is until its replacement has arrived whole. */
export async function copyMounts(source: Mounts, target: Mounts, { onNext, onCopied }: Progress): Promise<void> {
  const { owned, stopped, deadline } = source.task;
  const [originals, present] = await Promise.all([atRest(source), target.list()]);
  const isMissing = (name: MountName): boolean => copiesOf(name, present).length === 0;
  const names = namesIn(originals).filter((name) => !copiesOf(name, present).some(({ inUse }) => inUse));
  const bytes = names.reduce((sum, name) => sum + (usedLast(copiesOf(name, originals))?.bytes ?? 0), 0);

  for (const name of [...names.filter(isMissing), ...names.filter((one) => !isMissing(one))]) {
    onNext({ isMissing: isMissing(name), bytes });
    const side = { link: source.link, helper: source.helper, copies: async () => copiesOf(name, await source.list()) };
    for (const mount of waysToOpen(name, owned)) {
      stopped.throwIfAborted();
      const [writer] = await unlessAborted(stopped, Promise.all([target.helper(), source.helper()]));
      const original = await openLatest(mount, side, copiesOf(name, originals), deadline);
      if (!original) continue;
      await transfer(original, mount, writer, { replace: true, signal: stopped }).then(onCopied, async (error) => {
        await cleanUp(target, name, mount);
        throw error;
      });
    }
  }
}

async function atRest(source: Mounts): Promise<StoredMount[]> {
  for (const deadline = Date.now() + settleMs; Date.now() < deadline; await pause(lookEveryMs)) {
    const mounts = await source.list();
    if (!mounts.some(({ inUse }) => inUse)) return mounts;
  }
  throw new GaveWay(usedByTrusted);
}

/** An empty mount would pass for a copy. */
async function cleanUp(target: Mounts, name: MountName, mount: CacheMount): Promise<void> {
  const { deadline } = target.task;
  if (await (await target.helper()).sweep(mount)) return;
  const ours = copiesOf(name, await target.list(deadline)).filter((copy) => copy.ours);
  await pruneRecords(target.link, ours, deadline);
}
