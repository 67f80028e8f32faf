import { toBinary } from '@bufbuild/protobuf';
import { Header, responseHeaders } from '../../buildkit/grpc.ts';
import { decode, StatusResponseSchema } from '../../buildkit/messages.ts';
import type { Call } from '../calls/call.ts';
import { eachMessage, relay } from '../calls/relay.ts';
import { describeWait } from '../placement/explain.ts';
import type { Job } from './job.ts';
import { announcement, encodeNote, type Note } from './notes.ts';

const lookEveryMs = 500;
const remindEveryMs = 10_000;
const whenTimeIsUp = {
  home: 'tries another builder',
  'hand-over': 'goes on without them',
  room: 'gives up',
  builder: 'gives up',
};

/** The daemon sends its clock with each stream of progress or history. */
export const answerWithClock = (call: Call): void =>
  call.answer({ ...responseHeaders, [Header.currentTime]: new Date().toISOString() });

/** A build's output: why it waits, where it went, and then the builder's own progress. */
export async function serveStatus(call: Call, job: Job, announce: boolean): Promise<void> {
  const show = (note: Note): void => {
    answerWithClock(call);
    call.send(encodeNote(note, Date.now()));
  };
  const say = (text: string): void => show({ text, startedAt: Date.now(), completedAt: Date.now() });

  const seat = await job.seatFor(call).finally(narrateWait(job, show));
  if (announce && !job.solve.internal) say(announcement(job.repo, seat));
  if (job.cache) answerWithClock(call);

  const replies = eachMessage((message) => {
    const status = decode(StatusResponseSchema, message);
    const edited = job.cache?.output.edit(status);
    for (const vertex of status.vertexes) job.steps.see(vertex);
    return edited ? toBinary(StatusResponseSchema, status) : message;
  });
  relay(call, seat.link, { replies, beforeEnd: job.cache?.followOutput(call, show) });
}

/** One step for each reason to wait, until the returned function is called. */
function narrateWait(job: Job, show: (note: Note) => void): () => void {
  let current: Note | undefined;
  let remindAt = 0;
  const complete = (): void => current && show({ ...current, completedAt: Date.now() });
  const timer = setInterval(() => {
    const [wait, now] = [job.binding?.wait, Date.now()];
    if (!wait) return;
    const text = `waiting for ${describeWait(wait)}`;
    if (text !== current?.text) {
      complete();
      [current, remindAt] = [{ text, startedAt: now }, now];
    }
    if (now < remindAt) return;
    remindAt += remindEveryMs;
    const seconds = (ms: number): number => Math.max(0, Math.round(ms / 1000));
    const then = whenTimeIsUp[wait.waitFor];
    show({ ...current, line: `waited ${seconds(now - current.startedAt)}s; ${then} in ${seconds(wait.until - now)}s` });
  }, lookEveryMs);
  return () => {
    clearInterval(timer);
    complete();
  };
}
