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
  /** Cache-mount bytes by the namespace of the mounts. */
  namespaces: Map<string, number>;
}

export async function measureDisk(link: Link, signal: AbortSignal): Promise<DiskUse> {
  const { records } = decode(DiskUsageResponseSchema, await link.unary(Method.diskUsage, emptyMessage, { signal }));
  const use: DiskUse = { bytes: 0, cacheMountBytes: 0, namespaces: new Map() };
  for (const { size, type, description } of records) {
    use.bytes += Number(size);
    if (type !== 'exec.cachemount') continue;
    use.cacheMountBytes += Number(size);
    const namespace = / with id "([^/"]+)\/.*"$/s.exec(description)?.[1];
    if (namespace) use.namespaces.set(namespace, (use.namespaces.get(namespace) ?? 0) + Number(size));
  }
  return use;
}
