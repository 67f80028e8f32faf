import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parse, parseAllDocuments } from 'yaml';
import { requests } from '../../../src/api/names.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { build, tryBuild } from '../../support/build.ts';
import { kube, kubectl, nodeIp, readSecret, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { addTokenClient, tokenPortOf } from '../../support/cluster/tokens.ts';
import { serveGit } from '../../support/git.ts';
import { logIn } from '../../support/tokens.ts';
import { trivial } from '../../standalone/router/gate.ts';
import { routerImage, startController } from './harness.ts';

const [namespace, releases] = ['tokens', 'releases'].map(unique);
const audience = `web.${namespace}.svc`;
const example = (file) => readFileSync(`examples/tokens/pod/${file}`, 'utf8').replaceAll('web.builds.svc', audience);
const tokenOf = async (account) =>
  (await kubectl('create', 'token', account, '--namespace', releases, '--audience', audience)).trim();

const key = `${nodeIp}/shop`;
let controller, pool, repo;

beforeAll(async () => {
  controller = await startController([namespace, releases]);
  const { issuer } = JSON.parse(await kubectl('get', '--raw', '/.well-known/openid-configuration'));
  pool = await startPool(smallSpec({ clients: { namespaces: [{ name: releases }], issuers: [issuer] } }), {
    namespace,
  });

  await kubectl('label', 'namespace', releases, 'pod-security.kubernetes.io/enforce=restricted');
  const account = await kube.create(kinds.serviceAccount, { metadata: { namespace: releases, name: 'builder' } });
  repo = await serveGit({ Dockerfile: 'FROM busybox\nRUN touch /built' }, nodeIp);
  const [{ metadata, spec }] = parseAllDocuments(
    example('clients.yaml').replace(/00000000-.*1/, account.metadata.uid),
  ).map((each) => each.toJS());
  await addTokenClient(pool, metadata.name, { ...spec, oidc: { ...spec.oidc, issuer, repo: key } }, releases);
}, 300_000);

/** Runs the example's pod to its end, and gives the log of the container that ended it. */
async function runPod(serviceAccountName) {
  const { spec } = parse(
    example('pod.yaml')
      .replace('registry.example.com/buildkit-pool', routerImage)
      .replace('https://github.com/acme/shop.git', repo.url),
  );
  const ref = { namespace: releases, name: unique('build') };
  await kube.create(kinds.pod, { metadata: ref, spec: { ...spec, serviceAccountName } });
  const phase = await pool.until(async () => /Succeeded|Failed/.exec((await kube.get(kinds.pod, ref)).status.phase)[0]);
  return { phase, log: await kube.logs(ref, { container: phase === 'Failed' ? 'login' : 'build', tailLines: 100 }) };
}

test("a pod builds with only its projected token and the public CA, and another account's does not", async () => {
  const [own, other] = await Promise.all(['builder', 'default'].map(runPod));
  expect(own).toEqual({ phase: 'Succeeded', log: expect.stringContaining(`[pool] ${key}: web-builder-0`) });
  expect(other).toEqual({
    phase: 'Failed',
    log: expect.stringContaining('the claim /kubernetes.io/serviceaccount/uid is'),
  });

  const [router] = await pool.routers();
  const records = (await kube.logs(router.metadata, { tailLines: 50 }))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const subject = `system:serviceaccount:${releases}:builder`;
  expect(records).toContainEqual(expect.objectContaining({ message: 'build', client: 'pods', subject }));
});

test('it does so with the controller stopped, also through a router that starts meanwhile', () =>
  controller.restart(async () => {
    expect(await runPod('builder')).toMatchObject({ phase: 'Succeeded' });
    const [{ metadata }] = await pool.routers();
    await pool.deletePod(metadata.name);
    await pool.until(async () => !(await pool.pod(metadata.name)));
    expect(await runPod('builder')).toMatchObject({ phase: 'Succeeded' });
  }));

test('a lost token CA is replaced, and the certificates of the old one work until its overlap ends', async () => {
  const port = await tokenPortOf(pool);
  const old = await logIn(port, await tokenOf('builder'));
  await kube.delete(kinds.secret, { namespace, name: 'web-token-ca' });
  const { message } = await pool.until(
    ({ status }) => status.rollovers.find(({ ca, phase }) => ca === 'token' && phase === 'Switching') ?? false,
  );
  expect(message).toContain("jobs' certificates from the old one work until");

  const fresh = await logIn(port, await tokenOf('builder'));
  const { publicKey } = new X509Certificate((await readSecret(namespace, 'web-token-ca'))['tls.crt']);
  expect([old, fresh].map(({ tls }) => new X509Certificate(readFileSync(tls.cert)).verify(publicKey))).toEqual([
    false,
    true,
  ]);
  for (const job of [old, fresh]) await build(job, { context: trivial });

  await pool.annotate({ [requests.caOverlap]: '1s' });
  await pool.until(async () => /is not trusted/.test((await tryBuild(old, { context: trivial })).output));
  await build(fresh, { context: trivial });
});
