import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { kinds } from '../../../src/kube/kinds.ts';
import { build, startBuild, tryBuild } from '../../support/build.ts';
import { clientKind, ensureNamespace, hostOf, isReady, kube, nodeIp, unique } from '../../support/cluster/api.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { addTokenClient, tokenPortOf } from '../../support/cluster/tokens.ts';
import { claimRules } from '../../support/claim-rules.ts';
import { audience, startIssuer } from '../../support/issuer.ts';
import { reach } from '../../support/network.ts';
import { succeeded } from '../../support/process.ts';
import { sumOf } from '../../support/router.ts';
import { logIn } from '../../support/tokens.ts';
import { newGate, trivial } from '../../standalone/router/gate.ts';

const team = unique('team');
let pool, issuer, oidc;
const portsOf = async () => (await kube.get(kinds.service, pool)).spec.ports.map(({ port }) => port);
const isClosed = (pod) =>
  reach(1235, pod.status.podIP).then(
    () => false,
    ({ code }) => code === 'ECONNREFUSED',
  );

beforeAll(async () => {
  [issuer] = await Promise.all([startIssuer(nodeIp), ensureNamespace(team)]);
  pool = await startPool(testSpec({ replicas: 1, clients: { namespaces: [{ name: team, repos: ['acme/*'] }] } }));
  oidc = { issuer: issuer.url, audience, claims: { sub: ['job:*'] }, caSecret: 'issuer-ca' };
}, 300_000);

async function reasonOf(ref, reason) {
  await pool.until(async () => (await kube.get(clientKind, ref)).status.conditions[0].reason === reason);
}

test.each(claimRules)('admission: for %s, the claims %j give the fault %s', async (url, claims, fault) => {
  const client = {
    metadata: { namespace: team, name: 'rule' },
    spec: { poolRef: { name: 'none' }, oidc: { issuer: url, audience, claims } },
  };
  const outcome = await kube.apply(clientKind, client, { dryRun: true }).then(() => 'admitted', String);
  expect(outcome).toContain(fault ?? 'admitted');
});

test.each([
  [{ secretName: 'certs' }, 'spec.secretName'],
  [{ duration: '2h' }, 'spec.duration'],
  [{ oidc: { issuer: 'http://ci.example.com' } }, 'spec.oidc.issuer'],
  [{ oidc: { claims: {} } }, 'spec.oidc.claims'],
  [{ oidc: { repo: 'https://github.com/{repository}' } }, 'spec.oidc.repo'],
])('admission refuses tokens with %j', async (change, field) => {
  const spec = { poolRef: { name: 'none' }, ...change, oidc: { ...oidc, ...change.oidc } };
  const client = { metadata: { namespace: team, name: 'rule' }, spec };
  await expect(kube.apply(clientKind, client, { dryRun: true })).rejects.toThrow(field);
});

test("a namespace's client has the issuer called only once the pool allows it, and its jobs get only the namespace's repos", async () => {
  const routers = await pool.routers();
  const ref = { namespace: team, name: 'jobs' };
  await kube.create(clientKind, {
    metadata: ref,
    spec: { poolRef: { name: pool.name, namespace: pool.namespace }, oidc },
  });
  await reasonOf(ref, 'IssuerNotAllowed');
  expect(await portsOf()).toEqual([1234]);
  await pool.atEveryRouter(isClosed);

  await pool.change({ clients: { issuers: [issuer.url] } });
  await reasonOf(ref, 'ConfigurationMissing');
  expect(issuer.requests).toEqual([]);
  const stringData = { 'ca.crt': readFileSync(issuer.caFile, 'utf8'), 'tls.key': 'not for the routers' };
  await kube.create(kinds.secret, { metadata: { namespace: team, name: 'issuer-ca' }, stringData });
  await reasonOf(ref, 'Succeeded');

  // Ready is a promise: at the first try, each router takes what each other has signed.
  const port = await tokenPortOf(pool, { namespace: team, name: 'jobs-ca' });
  const jobs = await Promise.all(routers.map((pod) => logIn(port.at(pod), issuer.sign())));
  for (const job of jobs)
    for (const pod of routers) await build(through(pod, job), { route: 'acme/shop', context: trivial });
  const job = await pool.until(() => logIn(port, issuer.sign(), { query: `?client=${team}/jobs` }));
  expect((await tryBuild(job, { route: 'bank/vault', context: trivial })).output).toContain('may build only acme/*');

  expect(await kube.get(kinds.secret, ref)).toBeUndefined();
  expect(await portsOf()).toEqual([1234, 1235]);
  expect((await pool.routers()).map(({ metadata }) => metadata.uid)).toEqual(
    routers.map(({ metadata }) => metadata.uid),
  );
  const { data } = await kube.get(kinds.configMap, { namespace: pool.namespace, name: 'web-router' });
  expect(data['settings.json']).not.toContain('not for the routers');
  // Only routers trust the CA that signed it.
  expect(new X509Certificate(readFileSync(job.tls.cert)).issuer).toContain('token CA');
  expect(readFileSync(port.tls.ca, 'utf8')).toBe(readFileSync(pool.tls.ca, 'utf8'));

  await kube.delete(clientKind, ref);
  await pool.atEveryRouter(async (pod) =>
    /"jobs" is revoked/.test((await tryBuild(through(pod, job), { route: 'acme/shop', context: trivial })).output),
  );
  await pool.atEveryRouter(isClosed);
  await pool.until(async () => (await portsOf()).length === 1);
});

test('a client that goes over to tokens loses its Secret, and its stored certificate', async () => {
  const stored = await pool.addClient('migrant');
  const ref = { namespace: pool.namespace, name: 'migrant' };
  const rule = { ...oidc, caSecret: undefined, jwks: issuer.keys[0].jwks };
  await kube.patch(clientKind, ref, { spec: { oidc: rule } });
  await pool.until(async () => !(await kube.get(kinds.secret, ref)));
  await pool.atEveryRouter(async (pod) =>
    /is revoked/.test((await tryBuild(through(pod, stored), { context: trivial })).output),
  );
  await pool.until(async () => expect((await kube.get(clientKind, ref)).status).not.toHaveProperty('secretName'));
  expect(isReady(await addTokenClient(pool, 'as-text', { oidc: { ...rule, jwks: JSON.stringify(rule.jwks) } }))).toBe(
    true,
  );
  const [port, query] = [await tokenPortOf(pool), `?client=${pool.namespace}/as-text`];
  for (const pod of await pool.routers())
    await build(await logIn(port.at(pod), issuer.sign(), { query }), { context: trivial });
});

test("a client's maxBuilds holds across routers, and holds up nobody else", async () => {
  const [greedy, gate, routers] = [
    await pool.addClient('greedy', { maxBuilds: 1 }),
    await newGate(nodeIp),
    await pool.routers(),
  ];
  const offered = await Promise.all(
    Array.from({ length: 10 }, (_, index) =>
      startBuild(through(routers[index % 2], greedy), {
        route: 'shop',
        context: gate.context,
        buildArgs: { NAME: `n${index}` },
      }),
    ),
  );
  const heldBack = async (pod) =>
    sumOf(await (await fetch(`http://${hostOf(pod)}:8080/metrics`)).text(), 'bkpool_builds_held_back');
  await pool.until(async () => (await heldBack(routers[0])) + (await heldBack(routers[1])) === 9);
  await gate.reached();
  expect((await build(pool, { route: 'shop', context: trivial })).output).not.toContain('waiting');

  await pool.until(() => (gate.letThrough(), offered.every(({ hasEnded }) => hasEnded())));
  for (const { done } of offered) succeeded(await done);
  expect(gate.mostInside()).toBe(1);
});
