import { Code, GrpcError } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { messageOf } from '../../telemetry/logger.ts';
import type { Daemon } from './daemon.ts';

/** Keeps one client's question from opening a connection to each of hundreds of builders at once. */
const atOnce = 16;

/** Runs a task on each builder that is up. The builder's own errors pass as they are, and others get its name. */
export async function onEachBuilder<T>(
  daemons: Daemon[],
  task: (link: Link, daemon: Daemon) => Promise<T>,
): Promise<{ results: T[]; errors: GrpcError[] }> {
  const waiting = [...daemons];
  const [results, errors]: [T[], GrpcError[]] = [[], []];
  const work = async (): Promise<void> => {
    for (let daemon = waiting.shift(); daemon; daemon = waiting.shift()) {
      if (!daemon.up) continue;
      try {
        results.push(await daemon.use((link) => task(link, daemon)));
      } catch (error) {
        const named = `builder ${daemon.name} cannot be reached: ${messageOf(error)}`;
        errors.push(error instanceof GrpcError ? error : new GrpcError(Code.unavailable, named));
      }
    }
  };
  await Promise.all(Array.from({ length: atOnce }, work));
  return { results, errors };
}

/** For questions: a builder that is away has nothing to add, but one that objects speaks for all. */
export async function askEachBuilder<T>(
  daemons: Daemon[],
  ask: (link: Link, daemon: Daemon) => Promise<T>,
): Promise<T[]> {
  const { results, errors } = await onEachBuilder(daemons, ask);
  const objection = errors.find(({ code }) => code !== Code.unavailable);
  if (objection) throw objection;
  return results;
}
