import { Code, GrpcError } from './grpc.ts';
import type { Link } from './link.ts';
import { decode, StatusResponseSchema, type StatusResponse } from './messages.ts';

/** A build of a thousand steps reports about 1 MiB, and a download 3 MiB an hour. */
const maxReportBytes = 32 * 2 ** 20;
/** What it takes to remember a report, however short. */
const overheadBytes = 128;

/** Reads one stream of progress. We remember steps and progress bars, so an untrusted daemon may report only so many. */
export function progressReader({ untrusted }: Link): (message: Uint8Array) => StatusResponse {
  let bytes = 0;
  return (message) => {
    const status = decode(StatusResponseSchema, message);
    if (!untrusted) return status;
    const { vertexes, statuses, logs } = status;
    // Logs only pass through, unless they are of no step.
    const logBytes = logs.reduce((sum, { vertex, msg }) => sum + msg.length + Math.min(vertex.length, 71), 0);
    bytes += message.length - logBytes + overheadBytes * (vertexes.length + statuses.length);
    if (bytes <= maxReportBytes) return status;
    throw new GrpcError(
      Code.resourceExhausted,
      'the builder has reported over 32 MiB of steps, which is the limit for an untrusted build. Split the build up.',
    );
  };
}
