import type { StoredMount } from '../../buildkit/disk-usage.ts';
import { unlessAborted } from '../../util/abort.ts';
import { within } from '../../util/timing.ts';
import { copiesOf, namesIn, usedLast, type MountName } from './copies.ts';
import { announced, betweenBuilds, GaveWay, hasBuild, repoAt, type Place } from './give-way.ts';
import { copyMount, Mounts } from './mounts.ts';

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
const cleanUpMs = 60_000;
/** An older copy is nearly as warm, so a build waits for a newer one only if that is quick. */
const quickBytes = 32 * 2 ** 20;

/**
 * One copy of a repo's cache mounts for untrusted builds. It gives way to any trusted build at once, and to an untrusted
 * one that should wait no longer. No word of the target's reaches the source.
 */
export class WarmCopy {
  readonly order: Order;
  /** Never rejects. */
  readonly ended: Promise<WarmResult>;

  readonly #stopping = new AbortController();
  readonly #deadline = AbortSignal.timeout(timeoutMs);
  readonly #result: WarmResult = { mounts: 0, bytes: 0 };
  #isWorthWaiting = true;
  #awaitedSince: number | undefined;

  constructor(order: Order) {
    const [{ key, target }, stopped] = [(this.order = order), this.#stopping.signal];
    const timer = setInterval(() => this.#look(), lookEveryMs);
    this.ended = announced(target, key, () => this.#run())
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
    if (!source.daemon.up || !target.daemon.up) this.stop('a builder is leaving');
    if (!hasBuild(target, key)) return;
    const waitedMs = Date.now() - (this.#awaitedSince ??= Date.now());
    if (!this.#isWorthWaiting || waitedMs > patienceMs) this.stop('the copy takes longer than a build waits');
  }

  #run(): Promise<void> {
    const { key, source, target } = this.order;
    this.#look();
    this.#stopping.signal.throwIfAborted();
    // The owners are those that trusted builds have declared.
    const repo = { ...repoAt(source.group, key), helperImage: target.group.config.cache.mounts.helperImage };
    return target.daemon.use(async (link) => {
      const to = new Mounts(link, repo, this.#deadline);
      await this.#write(to).finally(() => within(cleanUpMs, to.close()));
    });
  }

  async #write(to: Mounts): Promise<void> {
    const { key, source, refresh } = this.order;
    const present = await unlessAborted(this.#stopping.signal, to.settle());
    if (!refresh && present.length > 0) return;
    let copying: Promise<unknown> = Promise.resolve();
    const reading = { stopping: this.#stopping, deadline: this.#deadline };
    await betweenBuilds(source, key, reading, (from, originals) => {
      const copied = this.#copy(from, to, originals, present);
      copying = copied.catch(() => undefined);
      return copied;
      // The target cleans up only after that. It may stall on purpose, and must not keep the source's mounts open.
    }).finally(() => within(cleanUpMs, copying));
  }

  /** Those that the target lacks come first. Any other stays as it is until its replacement has arrived whole. */
  async #copy(from: Mounts, to: Mounts, originals: StoredMount[], present: StoredMount[]): Promise<void> {
    const { signal } = this.#stopping;
    const isMissing = (name: MountName): boolean => copiesOf(name, present).length === 0;
    const names = namesIn(originals).filter((name) => !copiesOf(name, present).some(({ inUse }) => inUse));
    const bytes = names.reduce((sum, name) => sum + (usedLast(copiesOf(name, originals))?.bytes ?? 0), 0);

    for (const name of [...names.filter(isMissing), ...names.filter((one) => !isMissing(one))]) {
      this.#isWorthWaiting = isMissing(name) || bytes <= quickBytes;
      this.#look();
      for (const mount of from.waysToOpen(name)) {
        signal.throwIfAborted();
        await unlessAborted(signal, Promise.all([to.lock(), from.helper()]));
        const original = await from.read(mount, copiesOf(name, originals));
        if (!original) continue;
        this.#result.bytes += await copyMount(original, mount, to, { replace: true, signal });
        this.#result.mounts += 1;
      }
    }
  }
}
