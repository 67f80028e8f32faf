/** What the pool adds to a build's requests. Each addition is encoded on its own, so the client's bytes stay as sent. */
import type { Cache } from '../../api/cache.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { encode, GatewaySolveRequestSchema, SolveRequestSchema } from '../../buildkit/messages.ts';
import type { GatewaySolveRequest, SolveRequest } from '../../buildkit/messages.ts';
import type { RepoKey } from '../../repo-key/index.ts';

export const namespaceArgument = 'build-arg:BUILDKIT_CACHE_MOUNT_NS';

/** Has no slash, since BuildKit joins it to a mount's id with one. */
export const namespaceOf = (key: string): string => encodeURIComponent(key);

export const namespaceFor = ({ key }: RepoKey, { mounts }: Cache): string | undefined =>
  mounts.scope === 'Repo' ? namespaceOf(key) : undefined;

/** No frontend reads the namespace here, but it marks the build's record as this repo's. */
export function addToSolve(bytes: Uint8Array, solve: SolveRequest, namespace: string | undefined): Uint8Array[] {
  // Without `cache`, any client could crash a daemon from v0.17.0 to v0.21.0, and with it the builds of others.
  return [bytes, encode(SolveRequestSchema, { cache: {}, frontendAttrs: optionsWith(namespace, solve.frontendAttrs) })];
}

/** Empty where there is no frontend to read it, or the client has chosen a namespace. */
export function namespaceOption({ frontend, frontendOpt }: GatewaySolveRequest, namespace?: string): Uint8Array {
  return encode(GatewaySolveRequestSchema, { frontendOpt: frontend ? optionsWith(namespace, frontendOpt) : {} });
}

/** Some frontends take only the arguments that their file declares. A step that failed is not such a complaint. */
export const mayRefuseNamespace = (error: unknown): boolean =>
  error instanceof GrpcError &&
  error.code !== Code.unavailable &&
  !error.message.includes('did not complete successfully') &&
  /BUILDKIT_CACHE_MOUNT_NS|\b(arg|argument|option|variable|parameter)s?\b/i.test(error.message);

const optionsWith = (namespace: string | undefined, clients: Record<string, string>): Record<string, string> =>
  namespace && !(namespaceArgument in clients) ? { [namespaceArgument]: namespace } : {};
