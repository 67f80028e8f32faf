import { mainGroup } from '../api/group.ts';
import type { BuildView, Placement, PoolView, RouteView } from '../api/pool-view.ts';
import { describeRestore, describeSave } from '../api/saves.ts';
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
  token: "the job's token",
  image: "the image's name",
  client: "the client's name, as the build named no repo; set BUILDKIT_POOL_ROUTE to give each repo its own cache",
};

export async function explain(repo: string, flags: ClusterFlags & { pool?: string; output?: Format }): Promise<void> {
  const cluster = await openCluster(flags);
  const pool = await findPool(cluster, flags.pool);
  const { key } = await findRepo(cluster, pool, repo);
  const view = await fetchView(cluster, pool.metadata.name, key);
  const groups = new Set([...view.builds, ...view.routes].map(({ group }) => group));
  // The group of the last build comes first.
  const stories = (groups.size > 0 ? [...groups] : [undefined]).map((group) => storyIn(group, view));
  remarkOnGaps(view);
  if (flags.output)
    return printData({ key, ...stories[0], otherGroups: view.groups && stories.slice(1) }, flags.output);

  const source = stories[0]?.lastBuild?.source;
  print('Key:       ', source ? `${key} (from ${sources[source] ?? source})` : key);
  for (const story of stories) {
    if (view.groups) print();
    if (view.groups) print('Group:     ', story.group ?? mainGroup);
    printStory(story, view);
  }
}

/** A repo has a home, and so a story, in each group. */
interface Story {
  group?: string;
  route?: RouteView;
  lastBuild?: BuildView;
  explanation: string;
}

function storyIn(group: string | undefined, view: PoolView): Story {
  const builds = view.builds.filter((build) => build.group === group);
  const routes = view.routes.filter((route) => route.group === group);
  const lastBuild = builds.find((build) => !isUnderWay(build)) ?? builds[0];
  return { group, route: routes[0], lastBuild, explanation: explainBuild(lastBuild, { ...view, builds, routes }) };
}

function printStory({ route, lastBuild, explanation }: Story, view: PoolView): void {
  const home = view.builders.find(({ name }) => name === route?.builder);
  const facts = [
    home?.state ?? 'no longer in the pool',
    route?.pinned && 'pinned',
    route?.cacheMountBytes && `${size(route.cacheMountBytes)} of cache mounts`,
  ];
  print('Home:      ', route ? `${route.builder} (${facts.filter(Boolean).join(', ')})` : 'none yet');
  if (route) printMove(route, view.time);
  if (route) printSaves(route, view.time);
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

function printSaves({ saved, saveError, restored }: RouteView, now: string): void {
  if (saved) print('Saved:     ', `${ago(saved.at, now)}: ${describeSave(saved)}`);
  if (saveError) print('Not saved: ', saveError);
  if (restored) print('Restore:   ', `${ago(restored.at, now)}, on ${restored.to}: ${describeRestore(restored)}`);
}

/** Why a repo's last build was warm or cold. */
export function explainBuild(build: BuildView | undefined, { groups, builds, routes, time }: PoolView): string {
  const isWarmed = groups?.some(({ name, warmFromTrusted }) => warmFromTrusted && name === (build ?? routes[0])?.group);
  if (!build) {
    if (isWarmed) return 'The routers remember no build in this group, which gets copies of what trusted builds cache.';
    if (!routes[0])
      return 'No build has had this key. A build shows its own in its [pool] line, and `bkpool routes` lists all.';
    return `It was last built about ${ago(routes[0].lastBuildAt, time)}, which is further back than the routers remember.`;
  }
  const { placement, builder, home, waitMs, waitingFor, error, cachedSteps, retriedFrom } = build;
  if (!placement)
    return waitingFor
      ? `It is waiting for ${waitingFor}.`
      : `It never reached a builder: ${error ?? 'its client gave up'}`;

  const restored = restoreOf(build, routes[0]);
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
    new: `${isWarmed ? 'As warm as a copy of its trusted cache could make it' : 'Cold'}: it was this key's first build, and ${builder} became its home.`,
    moved: `${wasThere || cameAlong ? 'Partly warm' : 'Cold'}: it was the first build since ${builder} became its home${cameAlong ? '. Its cache mounts came along' : ''}.`,
    spill: `${away('was full')} If that is common, raise builder.maxBuilds or routing.waitForHome.`,
    failover: `${away('was down or draining')} It goes home when that is back.`,
  };
  const retry = retriedFrom && `It started again after losing ${retriedFrom.join(', then ')}.`;
  const lacked = `${builder}${placement === 'home' ? ', its home,' : ''} lacked the repo's cache mounts`;
  const reason = restored
    ? `${restored.mounts > 0 ? 'Warm from the bucket' : 'Cold'}: ${lacked}${placement === 'home' ? '' : ` (${placement})`}; ${describeRestore(restored)}.`
    : reasons[placement];
  return [reason, retry, waitMs >= 1000 && `It waited ${duration(waitMs)} for a builder.`, error]
    .filter(Boolean)
    .join(' ');
}

/** The route knows only of the repo's last one. */
function restoreOf({ builder, startedAt, durationMs }: BuildView, route?: RouteView): RouteView['restored'] {
  const afterMs = Date.parse(route?.restored?.at ?? '') - Date.parse(startedAt);
  return route?.restored?.to === builder && afterMs >= 0 && afterMs <= durationMs ? route?.restored : undefined;
}
