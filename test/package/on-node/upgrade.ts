/** Run by upgrade.long.test.ts, once for each release. That release's files are in $OLD_SOURCE. */
import { setTimeout as sleep } from 'node:timers/promises';
import { routeKind } from '../../../src/api/kinds.ts';
import { notes } from '../../../src/controller/resources/metadata.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { buildFiles, markCacheMount } from '../../support/build.ts';
import { buildctl } from '../../support/clients.ts';
import { clientKind, isReady, kube, uidsOf } from '../../support/cluster/api.ts';
import { helm, release } from '../../support/cluster/chart.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { giveHome, holdBuild, placementOf, startTraffic } from '../../support/cluster/traffic.ts';
import { succeeded } from '../../support/process.ts';
import { version } from '../../support/release.ts';
import { host, pushImageOf, startRelease, twoPlatformBase } from './publish.ts';

const { OLD_SOURCE, OLD_VERSION } = process.env;
const oldRepository = `${host}/old/buildkit-pool`;

/** The first four are those that `startTraffic` builds. The others rest until the upgrade is over. */
const repos = ['traffic-0', 'traffic-1', 'traffic-2', 'traffic-3', 'resting-0', 'resting-1'];

/** `made` differs whenever its step runs again. */
const layerProbe = {
  Dockerfile: `FROM busybox AS layer
ARG REPO
RUN cat /proc/sys/kernel/random/uuid >/made
FROM scratch
COPY --from=layer /made /
`,
};

let pool, team, ops, image, before, outcomes, held;

/** Builds each repo, and leaves `${repo}-${round}` in its cache mount. */
async function buildRepos(round: string) {
  const results = {};
  for (const route of repos) {
    const marked = await markCacheMount(pool, `${route}-${round}`, { route });
    const { files } = await buildFiles(pool, { route, context: layerProbe, buildArgs: { REPO: route } });
    results[route] = { builder: placementOf(marked).builder, layer: files.made, found: marked.found };
  }
  return results;
}

async function routes() {
  const { items } = await kube.list(routeKind, { namespace: pool.namespace });
  const ours = items.filter(({ spec }) => repos.includes(spec.key));
  return Object.fromEntries(ours.map(({ metadata, spec }) => [spec.key, { uid: metadata.uid, ...spec }]));
}

const claims = async () => (await pool.claims()).map(({ metadata, spec }) => [metadata.uid, spec.volumeName]);
const imageOf = (pod) => pod.spec.containers[0].image;
const isUpgraded = (router) => isReady(router) && imageOf(router) === image;

/** True at once if this release changes nothing about them. */
async function buildersAreCurrent() {
  const [{ spec }] = (await kube.list(kinds.statefulSet, { namespace: pool.namespace })).items;
  const revisionOf = ({ metadata }) => metadata.annotations[notes.revision];
  expect(revisionOf(spec.template)).toBeDefined();
  const current = (await pool.builders()).filter(
    (pod) => isReady(pod) && revisionOf(pod) === revisionOf(spec.template),
  );
  return current.length === spec.replicas;
}

beforeAll(async function publishBoth() {
  const base = await twoPlatformBase();
  await pushImageOf(OLD_SOURCE, `${oldRepository}:${OLD_VERSION}`, '--build-arg', `BASE_IMAGE=${base}`);
  const next = await startRelease();
  succeeded(await next.publish(`${host}/new`, base));
  [image] = next.published();
});

beforeAll(async function useOldRelease() {
  const source = [`${OLD_SOURCE}/helm/buildkit-pool`, '--set', `image.repository=${oldRepository}`];
  await helm('install', release.name, ...source, '--create-namespace', '--wait');
  // With the default patience for a home that restarts, as users have it.
  pool = await startPool(testSpec({ routing: {} }));
  team = await pool.addClient('team');
  ops = await pool.addClient('ops', { role: 'admin' });
  expect((await pool.routers()).map(imageOf)).toEqual(Array(2).fill(`${oldRepository}:${OLD_VERSION}`));

  // Each builder has a busy repo and a resting one. The old routers place the other two.
  for (const n of [0, 1])
    for (const kind of ['traffic', 'resting']) await giveHome(pool, `${kind}-${n}`, `web-builder-${n}`);
  const built = await buildRepos('before');
  await pool.until(async () => Object.keys(await routes()).length === repos.length);
  before = { built, routes: await routes(), claims: await claims(), routers: uidsOf(await pool.routers()) };
  expect(before.claims).toHaveLength(2);
});

beforeAll(async function upgradeAmidBuilds() {
  // `pool` and `team` keep the certificates that the old release issued.
  const traffic = [
    startTraffic(() => pool, { pauseMs: 300 }),
    startTraffic(() => team, { pauseMs: 300, tool: 'buildx' }),
  ];
  async function eachBuildsEveryRepo() {
    const ended = ({ outcome }) => outcome.passed + outcome.failures.length;
    const targets = traffic.map((each) => ended(each) + 4);
    await pool.until(() => traffic.every((each, index) => ended(each) >= targets[index]));
  }
  await eachBuildsEveryRepo();
  const long = await holdBuild(team);

  const source = [`oci://${host}/new/charts/buildkit-pool`, '--version', version, '--plain-http'];
  await helm('upgrade', release.name, ...source, '--reset-values', '--wait');
  await pool.until(async () => (await pool.routers()).filter(isUpgraded).length === 2);
  // Longer than a stopping router goes on accepting, so that the long build outlasts more than that.
  await sleep(15_000);
  held = await long.finish().then(() => 'finished', String);

  await pool.until(async () => (await pool.routers()).every(isUpgraded));
  await pool.until(buildersAreCurrent);
  await pool.ready();
  for (const { metadata } of await pool.builders()) await pool.routersSee(metadata.name, 'up');
  await eachBuildsEveryRepo();
  outcomes = await Promise.all(traffic.map(({ stop }) => stop()));
}, 900_000);

test('no build was lost, short or long', () => {
  expect(outcomes.flatMap(({ failures }) => failures)).toEqual([]);
  expect(held).toBe('finished');
});

test('every repo has its home, its layers and its cache mount', async () => {
  const warm = repos.map((repo) => [
    repo,
    { ...before.built[repo], found: expect.arrayContaining([`${repo}-before`]) },
  ]);
  expect(await buildRepos('after')).toEqual(Object.fromEntries(warm));
});

test('the claims and the routes are the same objects', async () => {
  expect(await claims()).toEqual(before.claims);
  expect(await routes()).toMatchObject(before.routes);
});

test('each new router admits the certificates from before, and those that the Secrets hold now', async () => {
  const routers = await pool.routers();
  expect(uidsOf(routers).filter((uid) => !before.routers.includes(uid))).toHaveLength(2);
  expect(isReady(await kube.get(clientKind, { namespace: pool.namespace, name: 'team' }))).toBe(true);
  for (const endpoint of [pool, team, await pool.endpoint(), await pool.endpoint('team')])
    for (const router of routers) await buildFiles(through(router, endpoint), { context: layerProbe });
});

test('the certificates from before keep their rights, and gain none', async () => {
  const { output } = succeeded(await buildctl(team, ['debug', 'histories', '--format', '{{json .Record}}']));
  for (const repo of repos) expect(output).toContain(repo);
  expect(succeeded(await buildctl(team, ['du', '--verbose'])).output).toContain('/proc/sys/kernel/random/uuid');
  const prune = ['prune', '--filter', 'id==none'];
  succeeded(await buildctl(ops, prune));
  expect((await buildctl(team, prune)).output).toContain('needs the admin role');
});
