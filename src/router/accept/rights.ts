import { gatewayService, Method } from '../../buildkit/grpc.ts';

/** These list the blobs of every repo's history. */
const overAllRepos = new Set([
  '/containerd.services.content.v1.Content/List',
  '/containerd.services.content.v1.Content/ListStatuses',
  '/containerd.services.content.v1.Content/Status',
]);

export const concernsAllRepos = (method: string): boolean => overAllRepos.has(method);

/** These neither change nor remove what other builds have left. */
const forEveryClient = new Set<string>([
  Method.solve,
  Method.session,
  Method.status,
  Method.listWorkers,
  Method.info,
  Method.diskUsage,
  Method.listenHistory,
  Method.contentInfo,
  Method.contentRead,
  ...overAllRepos,
  Method.exportTraces,
  Method.healthCheck,
  '/grpc.health.v1.Health/List',
  '/grpc.health.v1.Health/Watch',
  '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo',
  '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo',
]);

/** The gateway's calls reach only the caller's own build, so those that BuildKit has yet to add are allowed too. */
export const isGatewayCall = (method: string): boolean =>
  method.startsWith(gatewayService) && /^[A-Za-z]+$/.test(method.slice(gatewayService.length));

/** Anything else needs the admin role: a daemon may know a call, or a spelling of one, that we do not. */
export const isForEveryClient = (method: string): boolean => forEveryClient.has(method) || isGatewayCall(method);
