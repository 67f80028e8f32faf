/** Whether a build that has lost its builder may start again. An obstacle completes "it cannot start again, because …". */
import { Code, gatewayService, GrpcError, Header, Method } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import type { Option, SolveRequest } from '../../buildkit/messages.ts';
import type { Loss } from './feature.ts';

const argument = 'BUILDKIT_POOL_RETRIES';

/** A build may ask for fewer than the pool allows, and not for more. */
export function retriesWith(allowed: number, options: Record<string, string>): number {
  const asked = options[`build-arg:${argument}`]?.trim();
  if (!asked) return allowed;
  if (/^\d+$/.test(asked)) return Math.min(allowed, Number(asked));
  const remedy = 'Set it to 0 for a build whose steps must not run twice, or leave it out.';
  throw new GrpcError(Code.invalidArgument, `the build argument ${argument} must be a whole number. ${remedy}`);
}

export const obstacles = {
  failedStep: 'one of its steps had failed',
  failedClient: 'its client had given it up',
  container: 'it had started an interactive container',
  stream: 'its output is a stream, some of which had been written',
  upload: 'its context came from standard input, which can be read only once',
  tooLong: 'it had made too many requests to repeat',
  unknown: 'it had used a call that the pool does not know to be safe to repeat',
  changed: 'its Dockerfile or a base image has changed meanwhile',
} as const;

/** Each has one request and one reply, and changes nothing outside its build. */
const repeatable = new Set(
  ['Solve', 'Evaluate', 'Return', 'Ping', 'Inputs', 'Warn', 'ReadFile', 'ReadDir', 'StatFile']
    .concat('ResolveImageConfig', 'ResolveSourceMeta')
    .map((name) => gatewayService + name),
);

export function obstacleOfGatewayCall(method: string): string | undefined {
  if (repeatable.has(method)) return undefined;
  return /Container$|ExecProcess$/.test(method) ? obstacles.container : obstacles.unknown;
}

/** What these give a builder can be given again. A content store names what it is sent by its digest. */
const harmless = [
  '/grpc.health.v1.Health/',
  '/moby.filesync.v1.FileSync/',
  '/moby.filesync.v1.Auth/',
  '/moby.buildkit.secrets.v1.Secrets/',
  '/moby.sshforward.v1.SSH/',
  '/moby.exporter.v1.Exporter/FindExporters',
  '/moby.buildkit.v1.sourcepolicy.policysession.PolicyVerifier/',
  '/containerd.services.content.v1.Content/',
];

/** For a call that a builder makes in the build's own session. */
export function obstacleOfSessionCall(headers: Headers, solve: SolveRequest): string | undefined {
  const method = String(headers[':path']);
  if (harmless.some((start) => method.startsWith(start))) return undefined;
  if (method === Method.fileSend) return exporterOf(headers, solve)?.type === 'local' ? undefined : obstacles.stream;
  return method.startsWith('/moby.upload.v1.Upload/') ? obstacles.upload : obstacles.unknown;
}

export function exporterOf(headers: Headers, solve: SolveRequest): Pick<Option, 'type' | 'attrs'> | undefined {
  const legacy = { type: solve.legacyExporter, attrs: solve.legacyExporterAttrs };
  return (solve.exporters.length > 0 ? solve.exporters : [legacy])[Number(headers[Header.exporterId] ?? 0)];
}

interface Situation {
  retries: number;
  /** The builders that it has lost, this one last. */
  lost: string[];
  obstacle: string | undefined;
}

export function afterLoss({ retries, lost, obstacle }: Situation): Loss['then'] {
  if (retries === 0) return 'off';
  if (lost.length > retries) return 'limit';
  return obstacle ? 'unsafe' : 'retry';
}

/** What the client is told of a build that does not start again. */
export function errorAfterLoss(loss: GrpcError, situation: Situation): GrpcError {
  const { lost, obstacle } = situation;
  const more = {
    retry: '',
    off: '',
    unsafe: ` The pool cannot start it again, because ${obstacle}.`,
    limit: ` This build has now lost ${lost.length} builders (${lost.join(', ')}), which is more than routing.retries allows. It may be what ends them: check how much memory it needs.`,
  }[afterLoss(situation)];
  return new GrpcError(loss.code, loss.message + more);
}
