import type { BuildView, Placement, PoolView, RouteView } from '../api/pool-view.ts';
import { isUnderWay } from './builds.ts';
import { findPool, openCluster, type ClusterFlags } from './cluster.ts';
import { ago, duration, print, printData, size, word, type Format } from './output.ts';
import { findRepo } from './repo.ts';
import { fetchView, remarkOnGaps } from './view.ts';

const sources: Record<string, string> = {
  argument: 'the build argument BUILDKIT_POOL_ROUTE',
  'server-name': 'the TLS server name',
  vcs: 'the git remote',
  context: 'the git context',
  image: "the image's name",
  client: "the client's name, as the build named no repo; set BUILDKIT_POOL_ROUTE to give each repo its own cache",
};

export async function explain(repo: string, flags: ClusterFlags & { pool?: string; output?: Format }): Promise<void> {
  const cluster = await openCluster(flags);
  const pool = (await findPool(cluster, flags.pool)).metadata.name;
  const { key } = await findRepo(cluster, pool, repo);
  const view = await fetchView(cluster, pool, key);
  const [route] = view.routes;
  const lastBuild = view.builds.find((build) => !isUnderWay(build)) ?? view.builds[0];
  const explanation = explainBuild(lastBuild, view);
  remarkOnGaps(view);
  if (flags.output) return printData({ key, route, lastBuild, explanation }, flags.output);

  const home = view.builders.find(({ name }) => name === route?.builder);
  const facts = [
    home?.state ?? 'no longer in the pool',
    route?.pinned && 'pinned',
    route?.cacheMountBytes && `${size(route.cacheMountBytes)} of cache mounts`,
  ];
  print('Key:       ', lastBuild ? `${key} (from ${sources[lastBuild.source] ?? lastBuild.source})` : key);
  print('Home:      ', route ? `${route.builder} (${facts.filter(Boolean).join(', ')})` : 'none yet');
  if (route) printMove(route, view.time);
  if (lastBuild) {
    const { state, startedAt, durationMs, cachedSteps, steps } = lastBuild;
    print(
      'Last build:',
      word(state),
      `(${ago(startedAt, view.time)}, ${duration(durationMs)}, ${cachedSteps} of ${steps} steps cached)`,
    );
  }
  print();
  print(explanation);
}

function printMove({ builder, cacheAt, handOver }: RouteView, now: string): void {
  if (cacheAt && cacheAt !== builder) return print('Moving:    ', `its cache mounts are still on ${cacheAt}`);
  if (!handOver) return;
  const { from, to, at, mounts, bytes, error } = handOver;
  const copied = `from ${from} to ${to} ${ago(at, now)}, with ${mounts} of its cache mounts (${size(bytes)})`;
  print('Moved:     ', error ? `${copied}; the rest were not copied: ${error}` : copied);
}

/** Why a repo's last build was warm or cold. */
export function explainBuild(build: BuildView | undefined, { builds, routes, time }: PoolView): string {
  if (!build) {
    if (!routes[0])
      return 'No build has had this key. A build shows its own in its [pool] line, and `bkpool routes` lists all.';
    return `It was last built about ${ago(routes[0].lastBuildAt, time)}, which is further back than the routers remember.`;
  }
  const { placement, builder, home, waitMs, waitingFor, error, cachedSteps, retriedFrom } = build;
  if (!placement)
    return waitingFor
      ? `It is waiting for ${waitingFor}.`
      : `It never reached a builder: ${error ?? 'its client gave up'}`;

  const wasThere = builds.some((other) => other.builder === builder && other.startedAt < build.startedAt);
  const away = (why: string): string =>
    `${wasThere ? 'Partly warm' : 'Cold'}: its home ${home} ${why}, so it ran on ${builder}${wasThere ? ', with what earlier builds left there' : ''}.`;
  const handOver = routes[0]?.handOver;
  const cameAlong = handOver && handOver.to === builder && handOver.mounts > 0;
  const reasons: Record<Placement, string> = {
    home: `Warm: it ran at its home, ${builder}, which keeps its cache mounts.${
      cachedSteps === 0
        ? ' No step was cached, so its inputs had changed, it had --no-cache, or the layers had been collected.'
        : ''
    }`,
    new: `Cold: it was this key's first build, and ${builder} became its home.`,
    moved: `${wasThere || cameAlong ? 'Partly warm' : 'Cold'}: it was the first build since ${builder} became its home${cameAlong ? '. Its cache mounts came along; its layers need a remote cache to do so' : ''}.`,
    spill: `${away('was full')} If that is common, raise builder.maxBuilds or routing.waitForHome.`,
    failover: `${away('was down or draining')} It goes home when that is back.`,
  };
  const retry = retriedFrom && `It started again after losing ${retriedFrom.join(', then ')}.`;
  return [reasons[placement], retry, waitMs >= 1000 && `It waited ${duration(waitMs)} for a builder.`, error]
    .filter(Boolean)
    .join(' ');
}
