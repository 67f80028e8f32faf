/**
 * A program may name its frontend or definition in the Solve itself, and the daemon would then show us no step. So we
 * drive such a build through the gateway, as the stock clients drive theirs.
 */
import { GrpcError, Method } from '../../buildkit/grpc.ts';
import { decode, encode, GatewaySolveRequestSchema, GatewaySolveResponseSchema } from '../../buildkit/messages.ts';
import { ReturnRequestSchema, SolveRequestSchema } from '../../buildkit/messages.ts';
import { nested, renumbered } from '../../buildkit/wire.ts';
import type { JobRunner } from './job.ts';

const [from, to] = [SolveRequestSchema.field, GatewaySolveRequestSchema.field];
const steps = [from.definition.number, from.frontend.number];
const inGateway = new Map([
  [from.definition.number, to.definition.number],
  [from.frontend.number, to.frontend.number],
  [from.frontendAttrs.number, to.frontendOpt.number],
  [from.frontendInputs.number, to.frontendInputs.number],
]);

/** An empty definition counts, which decoding would not show. */
export const namesItsSteps = (solve: Uint8Array): boolean =>
  renumbered(solve, (number) => (steps.includes(number) ? number : undefined)).length > 0;

export const withoutSteps = (solve: Uint8Array): Uint8Array =>
  renumbered(solve, (number) => (steps.includes(number) ? undefined : number));

/** The client hears of the outcome from its Solve. */
export async function drive(job: JobRunner, bytes: Uint8Array): Promise<void> {
  const { headers, over: signal } = job.call;
  const ask = (method: string, ...parts: Uint8Array[]): Promise<Buffer> =>
    job.ask({ method, request: Buffer.concat(parts), headers, signal });
  const options = { cacheImports: job.solve.cache?.imports, allowResultReturn: true, allowResultArrayRef: true };
  const request = [renumbered(bytes, (number) => inGateway.get(number)), encode(GatewaySolveRequestSchema, options)];

  job.start(decode(GatewaySolveRequestSchema, Buffer.concat(request)));
  const outcome = await ask(Method.gatewaySolve, ...request).then(returnOf, returnOfError);
  // If the build has ended already, its Solve says why.
  await ask(Method.gatewayReturn, outcome).catch(() => undefined);
}

const returnOf = (reply: Uint8Array): Uint8Array =>
  renumbered(reply, (number) =>
    number === GatewaySolveResponseSchema.field.result.number ? ReturnRequestSchema.field.result.number : undefined,
  );

function returnOfError(error: unknown): Uint8Array {
  if (!(error instanceof GrpcError)) throw error;
  const details = error.trailers?.['grpc-status-details-bin'];
  if (typeof details === 'string')
    return nested(ReturnRequestSchema.field.error.number, Buffer.from(details, 'base64'));
  return encode(ReturnRequestSchema, { error: { code: error.code, message: error.message } });
}
