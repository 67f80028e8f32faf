/** Questions that we put to a daemon on our own account. */
import { randomUUID } from 'node:crypto';
import { Header, Method } from './grpc.ts';
import type { Link } from './link.ts';
import {
  decode,
  DiskUsageResponseSchema,
  emptyMessage,
  encode,
  ListWorkersResponseSchema,
  PruneRequestSchema,
  ReturnRequestSchema,
  SolveRequestSchema,
} from './messages.ts';

/** What a client asks before it builds. The answers are the same for every build. */
export interface Introduction {
  workers: Buffer;
  info: Buffer;
  pong: Buffer;
}

export async function introduce(link: Link, signal: AbortSignal): Promise<Introduction> {
  // The gateway answers only inside a build.
  const ref = randomUUID();
  const inBuild = { signal, headers: { [Header.buildId]: ref } };
  const ping = async (): Promise<Buffer> => {
    const pong = await link.unary(Method.gatewayPing, emptyMessage, inBuild);
    await link.unary(Method.gatewayReturn, encode(ReturnRequestSchema, { result: {} }), inBuild);
    return pong;
  };
  const [workers, info, , pong] = await Promise.all([
    link.unary(Method.listWorkers, emptyMessage, { signal }),
    link.unary(Method.info, emptyMessage, { signal }),
    link.unary(Method.solve, encode(SolveRequestSchema, { ref, internal: true }), { signal }),
    ping(),
  ]);
  return { workers, info, pong };
}

export function describeWorker(workers: Uint8Array): { architecture: string; snapshotter: string } {
  const [worker] = decode(ListWorkersResponseSchema, workers).workers;
  return {
    architecture: worker?.platforms[0]?.architecture ?? 'unknown',
    snapshotter: worker?.labels['org.mobyproject.buildkit.worker.snapshotter'] ?? 'unknown',
  };
}

export interface DiskUse {
  bytes: number;
  cacheMountBytes: number;
  /** The cache mounts in each namespace. */
  namespaces: Map<string, { bytes: number; records: string[] }>;
}

export async function measureDisk(link: Link, signal: AbortSignal): Promise<DiskUse> {
  const { records } = decode(DiskUsageResponseSchema, await link.unary(Method.diskUsage, emptyMessage, { signal }));
  const use: DiskUse = { bytes: 0, cacheMountBytes: 0, namespaces: new Map() };
  for (const { id, size, type, description } of records) {
    use.bytes += Number(size);
    if (type !== 'exec.cachemount') continue;
    use.cacheMountBytes += Number(size);
    const namespace = / with id "([^/"]+)\/(?:[^"\\]|\\.)*"$/.exec(description)?.[1];
    if (!namespace) continue;
    const mounts = use.namespaces.get(namespace) ?? { bytes: 0, records: [] };
    use.namespaces.set(namespace, { bytes: mounts.bytes + Number(size), records: [...mounts.records, id] });
  }
  return use;
}

/** Leaves out any that a build is using. */
export async function pruneRecords(link: Link, ids: string[], signal: AbortSignal): Promise<void> {
  // With no filter, it would prune everything.
  if (ids.length === 0) return;
  await link.unary(Method.prune, encode(PruneRequestSchema, { all: true, filter: ids.map((id) => `id==${id}`) }), {
    signal,
  });
}
