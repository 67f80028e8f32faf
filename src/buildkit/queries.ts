/** Questions that we put to a daemon on our own account. */
import { randomUUID } from 'node:crypto';
import { Code, GrpcError, Header, Method } from './grpc.ts';
import type { Link } from './link.ts';
import {
  ContentInfoResponseSchema,
  decode,
  emptyMessage,
  encode,
  HistoryEventSchema,
  ListWorkersResponseSchema,
  ReturnRequestSchema,
  SolveRequestSchema,
  SubjectSchema,
  type HistoryEvent_Record as BuildRecord,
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

/** Gives nothing for a blob that the daemon does not hold. */
export async function labelsOfBlob(
  link: Link,
  digest: string,
  signal: AbortSignal,
): Promise<Record<string, string> | undefined> {
  try {
    const reply = await link.unary(Method.contentInfo, encode(SubjectSchema, { id: digest }), { signal });
    return decode(ContentInfoResponseSchema, reply).info?.labels ?? {};
  } catch (error) {
    if (error instanceof GrpcError && error.code === Code.notFound) return undefined;
    throw error;
  }
}

export async function* historyEvents(
  link: Link,
  request: Uint8Array,
  signal: AbortSignal,
): AsyncGenerator<{ event: Buffer; record?: BuildRecord }> {
  for await (const event of link.stream(Method.listenHistory, request, { signal })) {
    yield { event, record: decode(HistoryEventSchema, event).record };
  }
}
