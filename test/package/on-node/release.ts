/** Run by release.test.ts. Each test builds on the one before. */
import { readdirSync } from 'node:fs';
import { kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { tlsFiles } from '../../support/certificates.ts';
import { ensureNamespace, kube, kubectl, poolKind, readSecret } from '../../support/cluster/api.ts';
import { patiently, smallSpec } from '../../support/cluster/pool.ts';
import { placementOf } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { registryRequest } from '../../support/images.ts';
import { reach } from '../../support/network.ts';
import { mustRun, succeeded } from '../../support/process.ts';
import { version } from '../../support/release.ts';
import { amd64Base, host, startRelease, twoPlatformBase } from './publish.ts';

const registry = `${host}/acme/tools`;
let release, base, image, chart;

beforeAll(async () => {
  [release, base] = await Promise.all([startRelease(), twoPlatformBase()]);
  await release.git('tag', `v${version}`);
  succeeded(await release.publish(`${registry}/`, base));
  [image, chart] = release.published();
});

const accept = 'application/vnd.oci.image.index.v1+json, application/vnd.oci.image.manifest.v1+json';
const request = (path: string) => registryRequest({ host }, `acme/tools/${path}`, { headers: { accept } });
const ofImage = async (path: string) => (await request(`buildkit-pool/${path}`)).json();
const tagged = async (name: string) =>
  `${registry}/${name}@${(await request(`${name}/manifests/${version}`)).headers.get('docker-content-digest')}`;

test("the digests for signing are those of the version's tags, and the tree stays clean", async () => {
  expect([image, chart]).toEqual([await tagged('buildkit-pool'), await tagged('charts/buildkit-pool')]);
  expect(readdirSync(`${release.dir}/release`)).toEqual([
    `buildkit-pool-${version}.tgz`,
    'digests.txt',
    'install.yaml',
  ]);
  expect(await release.git('status', '--porcelain')).toBe('');
});

test('the image is for amd64 and arm64, each on its own base and with provenance that names the commit', async () => {
  const commit = await release.git('rev-parse', 'HEAD');
  const { manifests } = await ofImage(`manifests/${version}`);
  const images = manifests.filter(({ platform }) => platform.os !== 'unknown');
  expect(images.map(({ platform }) => `${platform.os}/${platform.architecture}`)).toEqual([
    'linux/amd64',
    'linux/arm64',
  ]);

  for (const { digest, platform } of images) {
    const { config } = await ofImage(`blobs/${(await ofImage(`manifests/${digest}`)).config.digest}`);
    expect(config.Env.includes('STAND_IN=arm64')).toBe(platform.architecture === 'arm64');
    expect(config.Labels).toMatchObject({
      'org.opencontainers.image.version': version,
      'org.opencontainers.image.revision': commit,
    });

    const attestation = manifests.find(({ annotations }) => annotations?.['vnd.docker.reference.digest'] === digest);
    const { layers } = await ofImage(`manifests/${attestation.digest}`);
    const statement = await ofImage(`blobs/${layers[0].digest}`);
    expect(statement.predicateType).toMatch(/^https:\/\/slsa.dev\/provenance\//);
    expect(`sha256:${statement.subject[0].digest.sha256}`).toBe(digest);
    expect(statement.predicate.runDetails.metadata.buildkit_metadata.vcs.revision).toBe(commit);
  }
});

test("Helm finds the chart by its digest, and the chart names the image's", async () => {
  const { stdout } = await mustRun('helm', ['template', `oci://${chart}`, '--plain-http']);
  expect(stdout).toContain(`image: "${image}"`);
});

test('a second run is refused, and changes nothing', async () => {
  expect(await release.publish(registry, base)).toMatchObject({
    code: 1,
    output: expect.stringContaining(`${version} is already published`),
  });
  expect([await tagged('buildkit-pool'), await tagged('charts/buildkit-pool')]).toEqual(release.published());
});

test('a base that lacks arm64 is refused', async () => {
  expect(await release.publish(`${registry}/one-platform`, amd64Base)).toMatchObject({
    code: 1,
    output: expect.stringMatching(/cannot be the base for linux\/arm64.*InvalidBaseImagePlatform/s),
  });
  await expect(tagged('one-platform/buildkit-pool')).rejects.toThrow('404');
});

/** Not `startPool`, which would install the checkout's chart. */
async function expectBuildOnRelease(controllerNamespace: string, namespace: string) {
  await ensureNamespace(namespace);
  await kube.create(poolKind, { metadata: { namespace, name: 'web' }, spec: smallSpec() });
  await kubectl('wait', '--for=condition=Ready', 'bkp/web', '--namespace', namespace, '--timeout=4m');
  await eventually(() => reach(1234, `web.${namespace}.svc`), patiently);

  const tls = tlsFiles(await readSecret(namespace, 'web-client'));
  const built = await markCacheMount({ address: `tcp://web.${namespace}.svc:1234`, tls }, 'released');
  expect(placementOf(built).builder).toBe('web-builder-0');

  for (const selection of [
    { namespace: controllerNamespace },
    { namespace, labelSelector: 'app.kubernetes.io/component=router' },
  ]) {
    const { items } = await kube.list(kinds.pod, selection);
    expect(items.map(({ spec, status }) => [spec.containers[0].image, status.containerStatuses[0].imageID])).toEqual([
      [image, image],
    ]);
  }
}

test('install.yaml applies to an empty cluster, changes nothing the second time, and carries a build', async () => {
  const apply = async () =>
    (await mustRun('kubectl', ['apply', '-f', 'release/install.yaml'], { cwd: release.dir })).output.trim().split('\n');
  const created = await apply();
  expect(created).toContain('namespace/buildkit-pool created');
  expect(await apply()).toEqual(created.map((line) => line.replace(/ created$/, ' unchanged')));

  await kubectl('wait', '--for=condition=Available', 'deployment/buildkit-pool', '-n', 'buildkit-pool', '--timeout=4m');
  await expectBuildOnRelease('buildkit-pool', 'by-manifest');
});

test('the chart installs from the registry with no values, and carries a build', async () => {
  // Nothing of the last test's may serve this one.
  await kubectl('delete', 'bkp', '--all', '--all-namespaces');
  await kubectl('delete', '--filename', `${release.dir}/release/install.yaml`, '--wait=false');
  await eventually(async () => !(await kubectl('get', 'crd', '--output', 'name')).includes('buildkitpool.dev'));

  const source = [`oci://${registry}/charts/buildkit-pool`, '--version', version, '--plain-http'];
  await mustRun('helm', ['install', 'pools', ...source, '--namespace', 'operators', '--create-namespace', '--wait']);
  await expectBuildOnRelease('operators', 'by-chart');
});
