import { Method } from '../../buildkit/grpc.ts';
import { emptyMessage } from '../../buildkit/messages.ts';
import { describeWorker, measureDisk, type DiskUse } from '../../buildkit/queries.ts';
import { namespaceOf } from '../build/additions.ts';
import { onEachBuilder } from '../whole-pool/fan-out.ts';
import type { Fleet } from './fleet.ts';

type Disk = DiskUse & { snapshotter: string };

const timeoutMs = 20_000;

/** What is on the builders' disks. Measured only when someone asks, since a daemon may walk its files to answer. */
export class Disks {
  readonly #fleet: Fleet;
  readonly #disks = new Map<string, Disk>();
  #measuredAt = 0;
  #measuring: Promise<void> | undefined;

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
  }

  /** As last measured, which for a builder that is away may be long ago. */
  of(builder: string): Disk | undefined {
    return this.#disks.get(builder);
  }

  cacheMountBytes({ key, builder }: { key: string; builder: string }): number | undefined {
    const disk = this.of(builder);
    return disk && (disk.namespaces.get(namespaceOf(key)) ?? []).reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** Never rejects. */
  refresh({ maxAgeMs } = { maxAgeMs: 30_000 }): Promise<void> {
    if (Date.now() - this.#measuredAt < maxAgeMs) return Promise.resolve();
    return (this.#measuring ??= this.#measure().finally(() => (this.#measuring = undefined)));
  }

  async #measure(): Promise<void> {
    const signal = AbortSignal.timeout(timeoutMs);
    await onEachBuilder(this.#fleet, async (link, { name }) => {
      const { snapshotter } = describeWorker(await link.unary(Method.listWorkers, emptyMessage, { signal }));
      this.#disks.set(name, { ...(await measureDisk(link, signal)), snapshotter });
    });
    for (const name of this.#disks.keys()) if (!this.#fleet.builders.has(name)) this.#disks.delete(name);
    this.#measuredAt = Date.now();
  }
}
