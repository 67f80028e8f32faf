import { routeKind } from '../../../src/api/kinds.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { buildFiles, markCacheMount } from '../../support/build.ts';
import { isReady, kube, kubectl } from '../../support/cluster/api.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { giveHome, holdBuild, placementOf } from '../../support/cluster/traffic.ts';

let pool, routers;
beforeAll(async () => {
  pool = await startPool(testSpec({ replicas: 3 }));
  routers = (await pool.routers()).map((pod) => through(pod, pool));
}, 300_000);

test('twelve repos use all three builders, and each finds its own cache mount through either router', async () => {
  expect(routers).toHaveLength(2);
  const repos = Array.from({ length: 12 }, (_, index) => `repo-${index}`);
  /** Gives the builder that each repo went to. */
  const buildAll = (round, earlier) =>
    Promise.all(
      repos.map(async (repo, index) => {
        const router = routers[(index + earlier.length) % 2];
        const result = await markCacheMount(router, `${repo}-${round}`, { route: `github.com/acme/${repo}` });
        expect(result.found).toEqual(earlier.map((each) => `${repo}-${each}`));
        return placementOf(result).builder;
      }),
    );

  const homes = await buildAll(1, []);
  // A home is recorded in the background, and the other router can learn of it no sooner.
  await pool.until(
    async () =>
      (await kube.list(routeKind, { namespace: pool.namespace })).items.filter(({ status }) => status).length === 12,
  );
  expect(await buildAll(2, [1])).toEqual(homes);
  expect(await buildAll(3, [1, 2])).toEqual(homes);
  expect(new Set(homes).size).toBe(3);
});

test("the volume is at the rootless daemon's own state path", async () => {
  const [{ spec }] = await pool.builders();
  const { name } = spec.volumes.find((volume) => volume.persistentVolumeClaim);
  expect(spec.containers[0].volumeMounts).toContainEqual({ name, mountPath: '/home/user/.local/share/buildkit' });
});

test('a repo builds elsewhere while its builder is away, and comes home to its cache mount and layers', async () => {
  const home = 'web-builder-1';
  const route = await giveHome(pool, 'github.com/acme/returning', home);
  const Dockerfile = `FROM busybox AS layer
RUN mkdir /d && touch /d/f && chown -R 123:456 /d && chmod 700 /d && chmod 400 /d/f && cat /proc/sys/kernel/random/uuid >/made
ARG ROUND
RUN stat -c '%u:%g %a' /d /d/f >/owners
FROM scratch
COPY --from=layer /owners /made /
`;
  const inspectLayer = async (ROUND) =>
    (await buildFiles(pool, { route, context: { Dockerfile }, buildArgs: { ROUND } })).files;
  await markCacheMount(pool, 'before', { route });
  const layer = await inspectLayer('1');
  expect(layer.owners).toBe('123:456 700\n123:456 400\n');

  // The finalizer keeps the pod's successor from being made.
  const setFinalizers = (finalizers) =>
    kube.patch(kinds.pod, { namespace: pool.namespace, name: home }, { metadata: { finalizers } });
  await setFinalizers(['example.com/keep-away']);
  await kubectl('delete', 'pod', home, '--namespace', pool.namespace, '--wait=false');
  await pool.until(async () => (await pool.pod(home)).status.containerStatuses[0].state.running === undefined);
  const away = placementOf(await markCacheMount(pool, 'away', { route }));
  expect(away.how).toBe('failover');
  expect(away.builder).not.toBe(home);

  await setFinalizers(null);
  await pool.until(async () => isReady(await pool.pod(home)));
  await pool.routersSee(home, 'up');
  const back = await markCacheMount(pool, 'after', { route });
  expect(placementOf(back).builder).toBe(home);
  expect(back.found).toEqual(['before']);
  expect(await inspectLayer('2')).toEqual(layer);
});

test('a build whose builder is killed fails within 5 s and names it, and the next build passes at once', async () => {
  const held = await holdBuild(pool, { route: 'doomed' });
  signalProgram(await pool.pod(held.builder), 'buildkitd', 'SIGKILL');
  const killedAt = Date.now();
  const { code, output } = await held.done;
  expect(Date.now() - killedAt).toBeLessThan(5000);
  expect(code).toBe(1);
  expect(output).toMatch(new RegExp(`^error: .*${held.builder}`, 'm'));

  // The pod may still count as ready, so this is the dial that fails and moves on.
  await markCacheMount(pool, 'next', { route: 'doomed' });
});
