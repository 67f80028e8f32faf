/** Keeps each repo's cache mounts apart from those of the others on its builder. */
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { encode, GatewaySolveRequestSchema, SolveRequestSchema } from '../../buildkit/messages.ts';
import type { GatewaySolveRequest, SolveRequest } from '../../buildkit/messages.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import { namespaceArgument, namespaceOf } from '../../repo-key/namespace.ts';
import type { Feature } from '../jobs/feature.ts';

export const mountNamespaces: Feature = {
  onAttempt({ job, group }) {
    const namespaceFor = ({ key }: RepoKey): string | undefined =>
      group.config.cache.mounts.scope === 'Repo' ? namespaceOf(key) : undefined;
    return {
      // A client that has only some repos is shown only marked records, so it needs the mark even where mounts are shared.
      addToSolve: () => namespaceMark(job.solve, job.scope ? namespaceOf(job.repo.key) : namespaceFor(job.repo)),
      sendSteps(request, send) {
        const option = namespaceOption(request, namespaceFor(job.repoOf(request)));
        return send(option).catch((error: unknown) => {
          if (option.length === 0 || !mayRefuseNamespace(error)) throw error;
          return send();
        });
      },
    };
  },
};

/** No frontend reads the namespace here, but it marks the build's record as this repo's. */
export const namespaceMark = ({ frontendAttrs }: SolveRequest, namespace: string | undefined): Uint8Array =>
  encode(SolveRequestSchema, { frontendAttrs: optionsWith(namespace, frontendAttrs) });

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
