import { measureAll, measureSettled, type DiskUse } from '../../buildkit/disk-usage.ts';
import { Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { emptyMessage } from '../../buildkit/messages.ts';
import { describeWorker } from '../../buildkit/queries.ts';
import { namespaceOf } from '../../repo-key/namespace.ts';
import type { Reservations } from './reservations.ts';
import { onEachBuilder } from '../fleet/fan-out.ts';
import { diskAfter, type Disk } from './disk.ts';
import type { Fleet } from '../fleet/fleet.ts';

const timeoutMs = 20_000;

/** What is on the builders' disks. Measured only when someone asks, and never at the cost of a build's cache. */
export class Disks {
  readonly #fleet: Fleet;
  readonly #reservations: Reservations;
  /** `onlyOf` is the pod that the disk goes with, if it does. */
  readonly #disks = new Map<string, Disk & { snapshotter: string; onlyOf?: string }>();
  /** The builders that are being measured in full. */
  readonly #exposed = new Map<string, AbortController>();
  #measuredAt = 0;
  #measuring: Promise<void> | undefined;

  constructor(fleet: Fleet, reservations: Reservations) {
    this.#fleet = fleet;
    this.#reservations = reservations.on('own', () => this.#giveWay()).on('others', () => this.#giveWay());
  }

  /** As last measured, which for a builder that is away may be long ago. */
  of(builder: string): (Disk & { snapshotter: string }) | undefined {
    const disk = this.#disks.get(builder);
    return disk?.onlyOf && disk.onlyOf !== this.#fleet.daemon(builder)?.spec.uid ? undefined : disk;
  }

  cacheMountBytes({ key, builder }: { key: string; builder: string }): number | undefined {
    const disk = this.of(builder);
    return disk?.namespaces.get(namespaceOf(key)) ?? (disk?.complete ? 0 : undefined);
  }

  /** Never rejects. */
  refresh({ maxAgeMs } = { maxAgeMs: 30_000 }): Promise<void> {
    if (Date.now() - this.#measuredAt < maxAgeMs) return Promise.resolve();
    return (this.#measuring ??= this.#measure().finally(() => (this.#measuring = undefined)));
  }

  async #measure(): Promise<void> {
    const signal = AbortSignal.timeout(timeoutMs);
    await onEachBuilder(this.#fleet.daemons, async (link, { name, spec }) => {
      const { snapshotter } = describeWorker(await link.unary(Method.listWorkers, emptyMessage, { signal }));
      const all = await this.#measureWhileIdle(name, link, signal);
      const reading = { ...(all ?? (await measureSettled(link, signal))), complete: all !== undefined };
      this.#disks.set(name, {
        ...diskAfter(this.of(name), reading, Date.now()),
        snapshotter,
        onlyOf: spec.ephemeral ? spec.uid : undefined,
      });
    });
    for (const name of this.#disks.keys()) if (!this.#fleet.builders.has(name)) this.#disks.delete(name);
    this.#measuredAt = Date.now();
  }

  /** Gives nothing if the builder has a build, or gets one meanwhile. */
  async #measureWhileIdle(name: string, link: Link, signal: AbortSignal): Promise<DiskUse | undefined> {
    const busy = new AbortController();
    this.#exposed.set(name, busy);
    this.#giveWay();
    try {
      return await measureAll(link, AbortSignal.any([signal, busy.signal]));
    } catch (error) {
      if (busy.signal.aborted) return undefined;
      throw error;
    } finally {
      this.#exposed.delete(name);
    }
  }

  #giveWay(): void {
    for (const [name, busy] of this.#exposed) if (this.#reservations.occupancy.buildsOn(name) > 0) busy.abort();
  }
}
