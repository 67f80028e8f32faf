/** What a client is told when the calls of one build do not fit together. */
import { Code, GrpcError } from '../../buildkit/grpc.ts';

const oneRouter =
  "If a gRPC proxy stands before the pool, it has split this build's calls over several routers. Have it pass TCP through, or send all calls of a client to one router.";

export const noSuchJob = (ref: string): GrpcError =>
  new GrpcError(Code.notFound, `no such job ${ref.slice(0, 64)} of this client at this router. ${oneRouter}`);

export const sessionNeverCame = (id: string): GrpcError =>
  new GrpcError(
    Code.failedPrecondition,
    `the build's session ${id.slice(0, 64)} never reached this router. ${oneRouter}`,
  );

export const parentHasEnded = (): GrpcError =>
  new GrpcError(
    Code.unavailable,
    'this build lost its builder, and cannot start again, because a target that it starts from has ended, and its files are gone. Run the build again.',
  );

export const refIsTaken = (ref: string): GrpcError =>
  new GrpcError(Code.alreadyExists, `job ID ${ref.slice(0, 64)} exists. Give each build a ref of its own.`);

export const sessionIsTaken = (): GrpcError =>
  new GrpcError(Code.permissionDenied, `a session of this build is in use by another client or router. ${oneRouter}`);
