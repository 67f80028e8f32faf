import { messageOf } from '../../telemetry/logger.ts';
import type { Daemon } from '../fleet/daemon.ts';

/** One line of printable text, since it ends up in a build's output, and tar quotes file names. */
export function explain(error: unknown, ...daemons: Daemon[]): string {
  const message = messageOf(error);
  const lost = daemons.find(({ name }) => message.startsWith(`builder ${name} `));
  return lost ? `${lost.name} went away during the copy` : message.replace(/\p{C}+/gu, ' ').slice(0, 300);
}
