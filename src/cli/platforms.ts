import { Method } from '../buildkit/grpc.ts';
import { Link } from '../buildkit/link.ts';
import { decode, emptyMessage, ListWorkersResponseSchema } from '../buildkit/messages.ts';
import { nativePlatformsLabel } from '../buildkit/platforms.ts';
import type { Target, TlsTexts } from './access.ts';
import { secureContextOf } from './doctor/connection.ts';

/** A pool none of whose builders has ever run has to start one for the answer. */
const timeoutMs = 120_000;

/** The platforms for which this client has builders of their own. The router knows its trust, so it is the one to ask. */
export async function nativePlatforms(target: Target, files: TlsTexts): Promise<string[]> {
  const [link, signal] = [await Link.dial(target.host, target, secureContextOf(files)), AbortSignal.timeout(timeoutMs)];
  try {
    const [worker] = decode(
      ListWorkersResponseSchema,
      await link.unary(Method.listWorkers, emptyMessage, { signal }),
    ).workers;
    return worker?.labels[nativePlatformsLabel]?.match(/linux\/\w+/g) ?? [];
  } catch (cause) {
    const why = signal.aborted
      ? 'no builder has answered in 2 minutes. See `bkpool status`.'
      : (cause as Error).message;
    throw new Error(`the pool did not name its platforms: ${why}`, { cause });
  } finally {
    link.close();
  }
}
