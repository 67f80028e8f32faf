/** A job's gateway calls to one builder, with each feature's part in them. */
import { Header, Method } from '../../buildkit/grpc.ts';
import type { CallOptions, Link } from '../../buildkit/link.ts';
import { decode, encode, GatewaySolveRequestSchema, GatewaySolveResponseSchema } from '../../buildkit/messages.ts';
import { refsOf, ReturnRequestSchema, SubjectSchema, type SolveRequest } from '../../buildkit/messages.ts';
import { sessionsIn, sessionsOf, sharedSessionsIn } from '../../buildkit/named-sessions.ts';
import { onceBegun } from '../../buildkit/once-begun.ts';
import type { AttemptSessions } from './attempt-sessions.ts';
import type { Hooks } from './feature.ts';

/** The signal and the headers are those of the client's call, on whose behalf it is asked. */
export interface Question extends CallOptions {
  method: string;
  request: Buffer;
}

export interface Gateway {
  solve: SolveRequest;
  link: Link;
  hooks: Hooks[];
  sessions: AttemptSessions;
  /** Whether the builder has yet to answer the job's Solve. */
  isSolving: () => boolean;
}

export async function ask(gateway: Gateway, question: Question): Promise<Buffer> {
  const { method, request } = question;
  if (method === Method.gatewaySolve) return solveSteps(gateway, question);
  if (method === Method.gatewayNewContainer) for (const hook of gateway.hooks) hook.beforeContainer?.(request);
  if (method === Method.gatewayEvaluate) {
    for (const hook of gateway.hooks) await hook.beforeEvaluation?.([decode(SubjectSchema, request).id]);
  }
  if (method === Method.gatewayReturn) {
    const { result, error } = decode(ReturnRequestSchema, request);
    const evaluateNow = (ids: string[]): Promise<void> => evaluate(gateway, question, ids);
    if (result && !error) for (const hook of gateway.hooks) await hook.beforeReturn?.(result, evaluateNow);
  }
  return send(gateway, question);
}

function send({ link, solve, isSolving }: Gateway, { method, request, signal, headers }: Question): Promise<Buffer> {
  const options = { signal, headers: { ...headers, ':path': method, [Header.buildId]: solve.ref } };
  return onceBegun(() => link.unary(method, request, options), isSolving);
}

/** Has the frontend run, or the definition read, and gives the builder's reply. */
async function solveSteps(gateway: Gateway, question: Question): Promise<Buffer> {
  const { solve, hooks, sessions } = gateway;
  const request = decode(GatewaySolveRequestSchema, question.request);
  const { frontendOpt, frontendInputs, definition } = request;
  await sessions.expect([...sessionsOf(solve), ...sharedSessionsIn(frontendOpt)]);
  await sessions.use(sessionsIn(definition));
  await sessions.require(Object.values(frontendInputs).flatMap(sessionsIn));

  // Steps wait until the features have seen them. A client so old that it is not sent definitions keeps its way.
  const evaluateLater = request.evaluate && request.allowResultArrayRef;
  const lazily = encode(GatewaySolveRequestSchema, evaluateLater ? { evaluate: false } : {});
  const sendWith = ([hook, ...later]: Hooks[], parts: Uint8Array[]): Promise<Buffer> => {
    if (!hook) return send(gateway, { ...question, request: Buffer.concat(parts) });
    const next = (...additions: Uint8Array[]): Promise<Buffer> => sendWith(later, [...parts, ...additions]);
    return hook.sendSteps ? hook.sendSteps(request, next) : next();
  };
  const reply = await sendWith(hooks, [question.request, lazily]);

  const refs = refsOf(decode(GatewaySolveResponseSchema, reply).result).filter(({ id }) => id);
  await sessions.use(refs.flatMap((ref) => sessionsIn(ref.definition)));
  for (const hook of hooks) await hook.onSteps?.(request, refs);
  const ids = refs.map(({ id }) => id);
  if (evaluateLater) await evaluate(gateway, question, ids);
  return reply;
}

async function evaluate(gateway: Gateway, question: Question, ids: string[]): Promise<void> {
  for (const hook of gateway.hooks) await hook.beforeEvaluation?.(ids);
  const requests = ids.map((id) => Buffer.from(encode(SubjectSchema, { id })));
  await Promise.all(requests.map((request) => send(gateway, { ...question, method: Method.gatewayEvaluate, request })));
}
