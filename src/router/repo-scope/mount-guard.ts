/** Keeps a client that has only some repos from the cache mounts of the others. */
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { cacheIdsIn, cacheIdsOfContainer } from '../../buildkit/llb.ts';
import { namespaceArgument } from '../../repo-key/namespace.ts';
import { ownsNamespace } from '../../repo-key/scope.ts';
import type { Feature } from '../jobs/feature.ts';

export const mountGuard: Feature = {
  onAttempt({ job: { scope, solve, client } }) {
    if (!scope) return undefined;
    const refusal = (what: string, remedy: string): GrpcError =>
      new GrpcError(
        Code.permissionDenied,
        `${what} is outside the repos of the client ${JSON.stringify(client.name)}. ${remedy}`,
      );
    const checkOptions = ({ [namespaceArgument]: chosen }: Record<string, string>): void => {
      if (chosen === undefined || ownsNamespace(scope, chosen)) return;
      const remedy = "Leave it out, and the pool gives the build its repo's.";
      throw refusal('the namespace in the build argument BUILDKIT_CACHE_MOUNT_NS', remedy);
    };
    // An id with nothing before a slash is no repo's, and is shared as on a lone daemon.
    const checkIds = (ids: string[]): void => {
      const id = ids.find((each) => each.indexOf('/') > 0 && !ownsNamespace(scope, each));
      if (id === undefined) return;
      const remedy = "Begin its id with your repo's key, URL-encoded, and a slash, or use an id with no slash.";
      throw refusal(`the cache mount ${JSON.stringify(id.slice(0, 128))}`, remedy);
    };

    checkOptions(solve.frontendAttrs);
    return {
      sendSteps({ frontendOpt, definition, frontendInputs }, send) {
        checkOptions(frontendOpt);
        checkIds([definition, ...Object.values(frontendInputs)].flatMap(cacheIdsIn));
        return send();
      },
      onSteps: (_, refs) => checkIds(refs.flatMap(({ definition }) => cacheIdsIn(definition))),
      beforeContainer: (request) => checkIds(cacheIdsOfContainer(request)),
    };
  },
};
