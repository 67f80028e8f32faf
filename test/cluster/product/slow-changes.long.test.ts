/** Scenarios that mostly wait for a clock, and so run side by side. */
import { X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { markCacheMount, tryBuild } from '../../support/build.ts';
import { isReady, readSecret, uidsOf } from '../../support/cluster/api.ts';
import { overfill } from '../../support/cluster/disk.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { smallSpec, startPool, testSpec, withCollection } from '../../support/cluster/pool.ts';
import { addTokenClient, tokenPortOf } from '../../support/cluster/tokens.ts';
import { audience, newSigningKey } from '../../support/issuer.ts';
import { logIn } from '../../support/tokens.ts';
import { amidBuilds, holdBuild, placementOf } from '../../support/cluster/traffic.ts';
import { isDraining } from './planned-changes.ts';

const scenario = (name, body) => test.concurrent(name, body, 600_000);
const oneRouter = { router: { replicas: 1 } };
const context = { Dockerfile: 'FROM busybox' };

/** Keeps a long build going until `isOver`. One whose builder has to go ends a little later, and another begins. */
async function holdBuildsUntil(pool, isOver) {
  let drains = 0;
  for (let over = false; !over;) {
    const held = await holdBuild(await pool.endpoint());
    await pool.until(async (stored) => {
      over = await isOver(stored);
      return over || isDraining(held.builder)(stored);
    });
    if (!over) drains += 1;
    await sleep(3000);
    await held.finish();
  }
  return drains;
}

scenario('no build fails across two renewals of every certificate, and the first one then is refused', async () => {
  const pool = await startPool(testSpec({ ...oneRouter, tls: { duration: '100s' } }));
  const secrets = ['web-client', 'web-router-tls', 'web-peer-tls', 'web-builder-tls'];
  const seen = secrets.map(() => new Set());
  async function renewedTwice(stored) {
    for (const [index, name] of secrets.entries()) seen[index].add((await readSecret(pool.namespace, name))['tls.crt']);
    return seen.every((certificates) => certificates.size >= 3) && isReady(stored);
  }
  await amidBuilds(pool, async () => expect(await holdBuildsUntil(pool, renewedTwice)).toBeGreaterThan(0));

  const endpoint = await pool.endpoint();
  expect(await tryBuild(endpoint, { context })).toMatchObject({ code: 0 });
  expect(await tryBuild(pool, { context })).toMatchObject({ code: 1, output: expect.stringContaining('expired') });
  await pool.remove();
});

scenario('no build fails across a rollover of both CAs, and the old CA then counts for nothing', async () => {
  const pool = await startPool(testSpec(oneRouter));
  const authorities = (name) => readSecret(pool.namespace, name).then((secret) => secret['ca.crt']);
  const before = await Promise.all(['web-client', 'web-builder-tls'].map(authorities));

  await amidBuilds(pool, async () => {
    const first = await holdBuild(pool);
    await pool.annotate({ 'buildkitpool.dev/rotate-ca': 'now', 'buildkitpool.dev/ca-overlap': '10s' });
    await pool.until(isDraining(first.builder));
    await first.finish();
    await holdBuildsUntil(
      pool,
      (stored) => stored.status.lastRotation === 'now' && !stored.status.rollovers && isReady(stored),
    );
  });

  const after = await Promise.all(['web-client', 'web-builder-tls'].map(authorities));
  for (const [index, bundle] of after.entries()) {
    expect(bundle).not.toContain(before[index].trim());
    expect(new X509Certificate(bundle).ca).toBe(true);
  }
  const { tls } = await pool.endpoint();
  expect(await tryBuild({ address: pool.address, tls: { ...pool.tls, ca: tls.ca } }, { context })).toMatchObject({
    code: 1,
  });
  await pool.remove();
});

scenario('no job fails to log in and build, at either router, across a rollover of all three CAs', async () => {
  const [pool, key] = [await startPool(testSpec({ replicas: 1 })), await newSigningKey()];
  const issuer = 'https://ci.example.com';
  await addTokenClient(pool, 'jobs', { oidc: { issuer, audience, claims: { sub: ['main'] }, jwks: key.jwks } });
  const job = async () => logIn(await tokenPortOf(pool), key.sign({ iss: issuer, sub: 'main' }));
  const first = await pool.until(job);

  async function rotate() {
    await pool.annotate({ 'buildkitpool.dev/rotate-ca': 'now', 'buildkitpool.dev/ca-overlap': '60s' });
    const isOver = (stored) => stored.status.lastRotation === 'now' && !stored.status.rollovers && isReady(stored);
    await pool.until(isOver, 420_000);
  }
  await amidBuilds(pool, rotate, job);

  const stale = { ...first, tls: { ...first.tls, ca: (await tokenPortOf(pool)).tls.ca } };
  expect((await tryBuild(stale, { context })).output).toContain('"jobs" is not trusted');
  await pool.remove();
});

scenario('a daemon that is starved of CPU, or listens but does not answer, is not restarted', async () => {
  // The limit keeps the saturation inside the pod.
  const pool = await startPool(
    testSpec({ ...oneRouter, builder: { resources: { requests: { cpu: '10m' }, limits: { cpu: '200m' } } } }),
  );
  const before = uidsOf(await pool.builders());

  const busy = await holdBuild(pool, {
    meanwhile: 'for n in 1 2 3 4 5 6 7 8; do timeout 40 sh -c "while :; do :; done" & done',
  });
  await sleep(42_000);
  await busy.finish();

  const pod = await pool.pod(busy.builder);
  signalProgram(pod, 'buildkitd', 'SIGSTOP');
  await pool.until(async () => !isReady(await pool.pod(busy.builder)));
  await pool.routersSee(busy.builder, 'away');
  expect(placementOf(await markCacheMount(pool, 'elsewhere', { route: busy.key })).how).toBe('failover');
  await sleep(20_000);
  signalProgram(pod, 'buildkitd', 'SIGCONT');
  await pool.until(async () => isReady(await pool.pod(busy.builder)));

  const after = await pool.builders();
  expect(uidsOf(after)).toEqual(before);
  expect(after.map(({ status }) => status.containerStatuses[0].restartCount)).toEqual([0, 0]);
  await pool.remove();
});

scenario('writing more than a volume holds does not fill it', async () => {
  const storage = { size: '512Mi', storageClassName: 'bounded' };
  const pool = await startPool(smallSpec({ storage, buildkitd: withCollection }));
  expect(await overfill(pool, 1.1)).toBeLessThan(1);
  await pool.remove();
});
