import { Header, Method } from '../../buildkit/grpc.ts';
import { decode, emptyMessage, encode, GatewaySolveRequestSchema, refsOf } from '../../buildkit/messages.ts';
import { GatewaySolveResponseSchema, ReturnRequestSchema, SubjectSchema } from '../../buildkit/messages.ts';
import type { Call } from '../calls/call.ts';
import { relay } from '../calls/relay.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Services } from '../services.ts';
import { mayRefuseNamespace, namespaceFor, namespaceOption } from './additions.ts';
import type { Job } from './job.ts';
import { standInAfterMs } from './session.ts';

/** The calls with which a client drives its build. */
export async function serveGateway(call: Call, job: Job, services: Services): Promise<void> {
  if (call.method === Method.gatewayPing) return servePing(call, job, services.fleet);
  if (call.method === Method.gatewayReturn) return serveReturn(call, job);
  if (call.method === Method.gatewaySolve)
    return call.reply(await solveSteps(call, await call.request(), job, services));
  job.start();
  const { link } = await job.seatFor(call);
  if (call.method === Method.gatewayEvaluate) {
    await job.cache?.beforeEvaluation([decode(SubjectSchema, await call.request()).id]);
  }
  relay(call, link);
}

/** Makes a gateway call in the client's build, for as long as its own call lasts. */
export async function callGateway(call: Call, job: Job, method: string, ...request: Uint8Array[]): Promise<Buffer> {
  const { link } = await job.seat;
  const headers = { ...call.headers, ':path': method, [Header.buildId]: job.solve.ref };
  return link.unary(method, Buffer.concat(request), { signal: call.over, headers });
}

/** Has the frontend run, or the definition read, and gives the builder's reply. */
export async function solveSteps(call: Call, bytes: Uint8Array, job: Job, services: Services): Promise<Buffer> {
  const { contexts, handOvers, config } = services;
  const request = decode(GatewaySolveRequestSchema, bytes);
  job.start(request);
  await job.seatFor(call);
  const repo = job.repoOf(request);
  if (request.frontend) await contexts.beforeFrontend(job, request.frontendOpt);

  // Steps wait until we have seen them. A client so old that it is not sent definitions keeps its way.
  const evaluateLater = request.evaluate && request.allowResultArrayRef;
  const lazily = encode(GatewaySolveRequestSchema, evaluateLater ? { evaluate: false } : {});
  const namespace = namespaceOption(request, namespaceFor(repo, config().cache));
  // Behind the call, which is what the client waits for.
  setImmediate(() => void job.cache?.inspectBuilder());
  const reply = await callGateway(call, job, Method.gatewaySolve, bytes, lazily, namespace).catch((error: unknown) => {
    if (namespace.length === 0 || !mayRefuseNamespace(error)) throw error;
    return callGateway(call, job, Method.gatewaySolve, bytes, lazily);
  });

  const refs = refsOf(decode(GatewaySolveResponseSchema, reply).result).filter(({ id }) => id);
  const definitions = refs.map(({ definition }) => definition);
  handOvers.learnMounts(repo.key, definitions);
  job.cache?.definitions.add(refs, request);
  for (const definition of definitions) await contexts.beforeSync(job, definition);
  if (evaluateLater)
    await evaluate(
      call,
      job,
      refs.map(({ id }) => id),
    );
  return reply;
}

export async function beforeReturn(call: Call, bytes: Uint8Array, job: Job): Promise<void> {
  const { result, error } = decode(ReturnRequestSchema, bytes);
  if (result && !error) await job.cache?.beforeReturn(result, (ids) => evaluate(call, job, ids));
}

async function evaluate(call: Call, job: Job, ids: string[]): Promise<void> {
  await job.cache?.beforeEvaluation(ids);
  await Promise.all(ids.map((id) => callGateway(call, job, Method.gatewayEvaluate, encode(SubjectSchema, { id }))));
}

/** From memory, as soon as any builder has answered: a client gives Ping 15 s, however long it would wait for the rest. */
async function servePing(call: Call, job: Job, fleet: Fleet): Promise<void> {
  const standIn = (): void => {
    const pong = fleet.introduction()?.pong;
    if (pong) call.reply(pong);
  };
  if (fleet.introduction()) return standIn();
  const timer = setInterval(standIn, standInAfterMs);
  relay(call, (await job.seatFor(call).finally(() => clearInterval(timer))).link);
}

async function serveReturn(call: Call, job: Job): Promise<void> {
  const bytes = await call.request();
  if (job.solve.internal && !job.binding && !decode(ReturnRequestSchema, bytes).error) {
    // The build only read capabilities, and no builder ever heard of it.
    call.reply(emptyMessage);
    return job.call.reply(emptyMessage);
  }
  job.start();
  const { link } = await job.seatFor(call);
  await beforeReturn(call, bytes, job);
  relay(call, link);
}
