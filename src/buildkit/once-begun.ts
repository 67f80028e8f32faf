import { pause } from '../util/timing.ts';
import { Code, GrpcError } from './grpc.ts';

const beginWithinMs = 120_000;
const askEveryMs = 100;

const isUnknownJob = (error: unknown): boolean =>
  error instanceof GrpcError && error.code === Code.notFound && /^(forwarding \w+: )?no such job /.test(error.message);

/**
 * Makes a call about a build, and again while the daemon does not know of that build yet. A daemon waits only a few
 * seconds for one to begin. It may take longer if it is busy, or if a cache exporter asks its store first.
 */
export async function onceBegun<T>(call: () => Promise<T>, mayYetBegin: () => boolean): Promise<T> {
  for (const deadline = Date.now() + beginWithinMs; ; await pause(askEveryMs)) {
    try {
      return await call();
    } catch (error) {
      if (!isUnknownJob(error) || !mayYetBegin() || Date.now() > deadline) throw error;
    }
  }
}
