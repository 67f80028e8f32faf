import { Method } from '../../buildkit/grpc.ts';
import { decode, emptyMessage, GatewaySolveRequestSchema, ReturnRequestSchema } from '../../buildkit/messages.ts';
import { GatewaySolveResponseSchema } from '../../buildkit/messages.ts';
import type { Call } from '../calls/call.ts';
import { eachMessage, relay } from '../calls/relay.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { refsOf } from '../remote-cache/definitions.ts';
import type { Services } from '../services.ts';
import { addToGatewaySolve } from './additions.ts';
import type { Job } from './job.ts';
import { standInAfterMs } from './session.ts';

/** The calls with which a client drives its build. */
export async function serveGateway(call: Call, job: Job, { fleet, handOvers }: Services): Promise<void> {
  if (call.method === Method.gatewayPing) return servePing(call, job, fleet);
  if (call.method === Method.gatewayReturn) return serveReturn(call, job);
  job.start();
  if (call.method !== Method.gatewaySolve) return relay(call, (await job.seatFor(call)).link);

  const bytes = await call.request();
  const { link } = await job.seatFor(call);
  const request = addToGatewaySolve(bytes, decode(GatewaySolveRequestSchema, bytes), job.additions);
  const replies = eachMessage((reply) => {
    const refs = refsOf(decode(GatewaySolveResponseSchema, reply).result);
    handOvers.learnMounts(job.repo.key, refs);
    job.cache?.deferred?.seeSolved(refs);
    return reply;
  });
  relay(call, link, { request, replies });
}

/** A client gives Ping 15 s, however long it would wait for the rest. */
async function servePing(call: Call, job: Job, fleet: Fleet): Promise<void> {
  const standIn = (): void => {
    const pong = fleet.introduction()?.pong;
    if (pong) call.reply(pong);
  };
  if (!job.binding) return standIn();
  const timer = setInterval(standIn, standInAfterMs);
  relay(call, (await job.seatFor(call).finally(() => clearInterval(timer))).link);
}

async function serveReturn(call: Call, job: Job): Promise<void> {
  const { result, error } = decode(ReturnRequestSchema, await call.request());
  if (!job.binding && !error) {
    // The build only read capabilities, and no builder ever heard of it.
    call.reply(emptyMessage);
    return job.call.reply(emptyMessage);
  }
  job.start();
  const { link } = await job.seatFor(call);
  if (result && !error) await job.cache?.deferred?.beforeReturn(result, link);
  relay(call, link);
}
