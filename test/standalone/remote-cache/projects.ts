import { buildFiles, poolLines, stepLogs, type BuildOptions } from '../../support/build.ts';

/** Its result is random, so two builds agree only if the second took the first's layers. */
export const project = (version: string) => ({
  version,
  Dockerfile: `FROM busybox AS dependencies
ARG BUILDKIT_POOL_ROUTE
RUN --mount=type=cache,target=/downloads echo install && cat /proc/sys/kernel/random/uuid >/installed
FROM dependencies AS compile
COPY version /
RUN echo compile && cat /version /installed /proc/sys/kernel/random/uuid >/app
FROM scratch AS tests
COPY --from=dependencies /installed /
FROM scratch
COPY --from=compile /app /
`,
});

export async function buildProject(endpoint, options: Partial<BuildOptions> & { version?: string }) {
  const result = await buildFiles(endpoint, { context: project(options.version ?? 'v1'), ...options });
  const lines = poolLines(result.output);
  return {
    ...result,
    /** The steps that were not cached. */
    ran: stepLogs(result.output).filter((line) => ['install', 'compile'].includes(line)),
    builder: lines.map((line) => /: (b\d) \(/.exec(line)?.[1]).find(Boolean),
    warnings: lines.filter((line) => line.startsWith('[pool] warning')),
  };
}

export const routerConfig = (remote: object) => ({ routing: { waitForHome: '0s' }, cache: { remote } });

export const exported = (router, key: string, count = 1) => router.logged({ message: 'cache exported', key }, count);

export const exportsCounted = (router, result: string) =>
  router.metric('bkpool_remote_cache_exports_total', { result });
