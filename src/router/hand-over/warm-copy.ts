import type { Link } from '../../buildkit/link.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import { unlessAborted } from '../../util/abort.ts';
import { within } from '../../util/timing.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { BuilderGroup } from '../placement/group.ts';
import { nextBuildOf } from './last-build.ts';
import { copyMounts, GaveWay, hasAny, Mounts, usedByTrusted, type Task } from './warm-mounts.ts';

export interface Place {
  group: BuilderGroup;
  daemon: Daemon;
}

export interface Order {
  key: string;
  source: Place;
  target: Place;
  /** Also if the target has mounts of the repo already. */
  refresh: boolean;
  /** How long an untrusted build waits for it, if it is worth a wait at all. */
  patienceMs: number;
}

export interface WarmResult {
  mounts: number;
  bytes: number;
  error?: unknown;
}

const timeoutMs = 30 * 60_000;
const lookEveryMs = 100;
/** For the source to close its mounts. */
export const letGoMs = 3000;
const cleanUpMs = 60_000;
/** An older copy is nearly as warm, so a build waits for a newer one only if that is quick. */
const quickBytes = 32 * 2 ** 20;

export const hasBuild = ({ group, daemon }: Place, key: string): boolean =>
  group.reservations.occupancy.buildersRunning(key).includes(daemon.name);

/**
 * One copy of a repo's cache mounts for untrusted builds. A build that finds a mount open gets an empty one, so the copy
 * gives way to any trusted build at once, and to an untrusted one that should wait no longer.
 */
export class WarmCopy {
  readonly order: Order;
  /** Never rejects. */
  readonly ended: Promise<WarmResult>;
  /** Resolves when the trusted builder's mounts are closed. */
  sourceIsFree: Promise<unknown> = Promise.resolve();

  readonly #stopping = new AbortController();
  readonly #task: Task;
  readonly #result: WarmResult = { mounts: 0, bytes: 0 };
  #isWorthWaiting = true;
  #awaitedSince: number | undefined;

  constructor(order: Order) {
    const { key, source, target } = (this.order = order);
    const [owned, stopped] = [source.group.routes.get(key)?.ownedMounts, this.#stopping.signal];
    this.#task = { namespace: namespaceOf(key), owned, stopped, deadline: AbortSignal.timeout(timeoutMs) };
    const timer = setInterval(() => this.#look(), lookEveryMs);
    this.ended = this.#at(target, (link) => this.#write(link))
      .then(
        () => this.#result,
        (error: unknown) => ({ ...this.#result, error: stopped.aborted ? (stopped.reason as unknown) : error }),
      )
      .finally(() => clearInterval(timer));
  }

  stop(why: string): void {
    this.#stopping.abort(new GaveWay(why));
  }

  #look(): void {
    const { key, source, target, patienceMs } = this.order;
    if (hasBuild(source, key)) this.stop(usedByTrusted);
    if (!source.daemon.up || !target.daemon.up) this.stop('a builder is leaving');
    if (!hasBuild(target, key)) return;
    const waitedMs = Date.now() - (this.#awaitedSince ??= Date.now());
    if (!this.#isWorthWaiting || waitedMs > patienceMs) this.stop('the copy takes longer than a build waits');
  }

  /** First we tell the other routers, and then we look: whichever of us was second has seen the other. */
  async #at({ group: { reservations }, daemon }: Place, task: (link: Link) => Promise<void>): Promise<void> {
    const forget = reservations.noteCopy(daemon.name, this.order.key);
    try {
      await reservations.compareNotes?.();
      this.#look();
      this.#task.stopped.throwIfAborted();
      await daemon.use(task);
    } finally {
      forget();
    }
  }

  #mountsAt({ group }: Place, link: Link, { locked }: { locked: boolean }): Mounts {
    return new Mounts(link, this.#task, { helperImage: group.config.cache.mounts.helperImage, locked });
  }

  async #write(link: Link): Promise<void> {
    const { stopped } = this.#task;
    const target = this.#mountsAt(this.order.target, link, { locked: true });
    if (!this.order.refresh && (await unlessAborted(stopped, hasAny(target)))) return;

    let copying = Promise.resolve();
    const reading = this.#at(this.order.source, async (from) => {
      // Routers that do not know of each other, and clients that go round us, show only in the builder's history.
      void nextBuildOf(from, this.#task.namespace).then((began) => began && this.stop(usedByTrusted));
      const source = this.#mountsAt(this.order.source, from, { locked: false });
      copying = this.#copy(source, target);
      // The target may stall on purpose, and must not keep the source's mounts open by that.
      await unlessAborted(stopped, copying).catch(() => undefined);
      await within(letGoMs, source.close());
    });
    this.sourceIsFree = reading.catch(() => undefined);
    await reading;
    if (
      !(await within(
        cleanUpMs,
        copying.then(() => true),
      ))
    )
      stopped.throwIfAborted();
  }

  #copy(source: Mounts, target: Mounts): Promise<void> {
    return copyMounts(source, target, {
      onNext: ({ isMissing, bytes }) => {
        this.#isWorthWaiting = isMissing || bytes <= quickBytes;
        this.#look();
      },
      onCopied: (bytes) => {
        this.#result.mounts += 1;
        this.#result.bytes += bytes;
      },
    });
  }
}
