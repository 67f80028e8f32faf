/** The pool's own steps in a build's output. */
import { createHash } from 'node:crypto';
import { encode, StatusResponseSchema, timestampOf } from '../../buildkit/messages.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import { describeHandOver } from '../hand-over/describe.ts';
import type { Seat } from '../placement/dispatcher.ts';

export interface Note {
  text: string;
  startedAt: number;
  /** Absent while it runs, and a terminal shows its clock. */
  completedAt?: number;
  /** A line of the step's output. */
  line?: string;
}

const digestOf = (text: string): string => `sha256:${createHash('sha256').update(text).digest('hex')}`;

/** Notes with one text are one step, so the targets of a bake show theirs once. */
export function encodeNote({ text, startedAt, completedAt, line }: Note, now: number): Uint8Array {
  const name = `[pool] ${text}`;
  const digest = digestOf(name);
  const completed = completedAt === undefined ? undefined : timestampOf(completedAt);
  return encode(StatusResponseSchema, {
    vertexes: [{ digest, name, started: timestampOf(startedAt), completed }],
    logs: line ? [{ vertex: digest, timestamp: timestampOf(now), stream: 1n, msg: Buffer.from(`${line}\n`) }] : [],
  });
}

export function announcement({ key, source }: RepoKey, { daemon, placement, handOver }: Seat): string {
  const advice = 'no repo was named: set the build argument BUILDKIT_POOL_ROUTE to give it a cache of its own';
  const parts = [
    `${key}: ${daemon.name} (${placement})`,
    handOver && describeHandOver(handOver),
    source === 'client' && advice,
  ];
  return parts.filter(Boolean).join('; ');
}
