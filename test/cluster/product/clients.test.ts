import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'yaml';
import { kinds } from '../../../src/kube/kinds.ts';
import { build, markCacheMount, tryBuild } from '../../support/build.ts';
import { buildctl } from '../../support/clients.ts';
import { clientKind, ensureNamespace, isReady, kube, kubectl, nodeIp, unique } from '../../support/cluster/api.ts';
import { localRegistries, startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { giveHome } from '../../support/cluster/traffic.ts';
import { mustRun } from '../../support/process.ts';
import { startRegistry } from '../../support/registry.ts';

const example = (file) => readFileSync(new URL(`../../../examples/jenkins/${file}`, import.meta.url), 'utf8');
const context = { Dockerfile: 'FROM busybox' };

let pool, registry;
beforeAll(async () => {
  registry = await startRegistry({ password: true, ip: nodeIp });
  const spec = testSpec({
    buildkitd: { registries: [...localRegistries, { host: registry.host, plainHttp: true }] },
    clients: { namespaces: [{ name: 'jenkins' }] },
  });
  pool = await startPool(spec, { namespace: 'builds' });
}, 300_000);

test("the Jenkins example's pod runs the Jenkinsfile's step, and pushes to a registry that wants a password", async () => {
  const namespace = 'jenkins';
  await ensureNamespace(namespace);
  await kubectl('label', '--overwrite', 'namespace', namespace, 'pod-security.kubernetes.io/enforce=restricted');
  const client = await kube.apply(clientKind, parse(example('client.yaml')));
  await pool.until(async () => isReady(await kube.get(clientKind, client.metadata)));
  await kube.apply(kinds.secret, {
    metadata: { namespace, name: 'registry-login' },
    type: 'kubernetes.io/dockerconfigjson',
    stringData: { '.dockerconfigjson': readFileSync(`${registry.loginEnv.DOCKER_CONFIG}/config.json`, 'utf8') },
  });

  // What the Kubernetes plugin adds to a template.
  const name = unique('agent');
  const workspace = '/home/jenkins/agent';
  const { spec } = parse(example('agent.yaml'));
  spec.volumes.push({ name: 'workspace-volume', emptyDir: {} });
  spec.containers[0].volumeMounts.push({ name: 'workspace-volume', mountPath: workspace });
  await kube.create(kinds.pod, { metadata: { namespace, name }, spec });
  await pool.until(async () => isReady(await kube.get(kinds.pod, { namespace, name })));

  const jenkinsfile = example('Jenkinsfile');
  const [, container] = /defaultContainer '(.*)'/.exec(jenkinsfile);
  const [, step] = /sh '''(.*?)'''/s.exec(jenkinsfile);
  const env = [`IMAGE=${registry.host}/acme/shop`, 'GIT_URL=https://github.com/acme/shop.git', 'GIT_COMMIT=0a1b2c3'];
  const script = `cd ${workspace}\nprintf 'FROM busybox\\nRUN touch /built' >Dockerfile\n${step}`;
  const exec = ['exec', name, '--namespace', namespace, '--container', container];
  const { output } = await mustRun('kubectl', [...exec, '--', 'env', ...env, 'sh', '-xec', script]);
  await kube.delete(kinds.pod, { namespace, name }, { gracePeriodSeconds: 1 });

  expect(output).toContain('[pool] github.com/acme/shop');
  expect(await registry.tags('acme/shop')).toEqual(['0a1b2c3']);
});

test("the pool holds no login: without the client's own, the same push is refused", async () => {
  const args = ['--output', `type=image,name=${registry.host}/acme/shop:anonymous,push=true`];
  const result = await tryBuild(pool, { context, args });
  expect(result).toMatchObject({ code: 1, output: expect.stringMatching(/401|no basic auth credentials/) });
});

test('only an admin client may prune, and that empties every builder', async () => {
  const admin = await pool.addClient(unique('ops'), { role: 'admin' });
  const routes = await Promise.all([0, 1].map((n) => giveHome(pool, `on-${n}`, `web-builder-${n}`)));
  const markAll = (mark) =>
    Promise.all(routes.map(async (route) => (await markCacheMount(pool, `${route}-${mark}`, { route })).found));
  await markAll('first');

  expect(await buildctl(pool, ['prune'])).toMatchObject({ code: 1, output: expect.stringContaining('admin') });
  expect(await markAll('second')).toEqual(routes.map((route) => [`${route}-first`]));

  expect(await buildctl(admin, ['prune'])).toMatchObject({ code: 0 });
  expect(await markAll('third')).toEqual(routes.map(() => []));
});

test('deleting a client revokes it at every router within 5 s, and a successor of its name does not undo that', async () => {
  const name = unique('alice');
  const first = await pool.addClient(name);
  const routers = await pool.routers();
  const viaEach = (endpoint, attempt) =>
    Promise.all(routers.map((pod) => attempt(through(pod, endpoint), { context })));
  await viaEach(first, build);

  await kube.delete(clientKind, { namespace: pool.namespace, name });
  // One attempt at the limit. Polling up to it would count against the routers the time that clients take.
  await sleep(5000);
  expect(await viaEach(first, tryBuild)).toMatchObject([{ code: 1 }, { code: 1 }]);

  await viaEach(await pool.addClient(name), build);
  for (const refusal of await viaEach(first, tryBuild)) expect(refusal.output).toMatch(/revoked/);
  for (const { metadata } of routers) {
    const log = await kube.logs(metadata, { tailLines: 50 });
    expect(log.split('\n').filter((line) => line.includes(name) && line.includes('revoked'))).not.toEqual([]);
  }
});
