import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { kinds } from '../../../src/kube/kinds.ts';
import { buildFiles, readFiles } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { remoteDriverArgs } from '../../support/clients.ts';
import { ensureNamespace, kube, kubectl, nodeIp, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { architecture } from '../../support/images.ts';
import { mustRun } from '../../support/process.ts';

const namespace = unique('settings');
const otherArchitecture = architecture === 'amd64' ? 'arm64' : 'amd64';
const uidMap = {
  Dockerfile: 'FROM busybox AS a\nRUN cat /proc/self/uid_map >/map\nFROM scratch\nCOPY --from=a /map /',
};

/** The node's registry, behind a certificate from a CA that nobody knows. */
async function startPrivateMirror() {
  const authority = await newAuthority('corp');
  const { cert, key } = await authority.server('mirror');
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (socket) =>
    pipeline(socket, connect(5000, nodeIp), socket, () => {}),
  ).listen(0, nodeIp);
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return { host: `registry.test:${server.address().port}`, ca: authority.certificate };
}

const pools = {};
beforeAll(async () => {
  const mirror = await startPrivateMirror();
  await ensureNamespace(namespace);
  const secret = (name, stringData) => kube.create(kinds.secret, { metadata: { namespace, name }, stringData });
  await secret('corp-ca', { 'ca.crt': mirror.ca });
  await secret('cache', { AWS_ACCESS_KEY_ID: 'pool-key', AWS_SECRET_ACCESS_KEY: 'pool-secret' });

  const registries = [
    { host: 'docker.io', mirrors: [mirror.host] },
    { host: mirror.host, caSecret: 'corp-ca' },
  ];
  const s3 = { bucket: 'cache', region: 'local', endpoint: `http://${nodeIp}:9`, pathStyle: true };
  const specs = {
    Rootless: { builder: { architecture }, buildkitd: { registries } },
    UserNamespace: { cache: { remote: { s3, credentialsSecret: 'cache' } } },
    // The node has one architecture, so this pool only claims the other.
    Privileged: { buildkitd: { extraConfig: `worker.oci.platforms = ["linux/${otherArchitecture}"]` } },
  };
  await Promise.all(
    Object.entries(specs).map(async ([security, spec]) => {
      const builder = { security, ...spec.builder };
      pools[security] = await startPool(smallSpec({ ...spec, builder }), { namespace, name: security.toLowerCase() });
    }),
  );
}, 300_000);

test.each([
  ['Rootless', "the pod's unprivileged user", (uid) => uid === 1000],
  ['UserNamespace', 'a user that the kubelet set aside', (uid) => uid >= 65_536],
  ['Privileged', 'root', (uid) => uid === 0],
])('in %s mode a RUN step passes, and on the node it is %s', async (security, _who, isExpected) => {
  const { files } = await buildFiles(pools[security], { context: uidMap });
  expect(isExpected(Number(files.map.trim().split(/\s+/)[1]))).toBe(true);
});

test('a rootless builder pulls through a mirror with a private CA', async () => {
  const Dockerfile = 'FROM busybox:1.37 AS a\nFROM scratch\nCOPY --from=a /etc/group /';
  expect((await buildFiles(pools.Rootless, { context: { Dockerfile } })).files.group).toContain('root');
});

test("the remote cache's credentials reach the daemon, and not its build steps", async () => {
  const daemon = await kubectl('exec', 'usernamespace-builder-0', '--namespace', namespace, '--', 'env');
  expect(daemon).toContain('AWS_SECRET_ACCESS_KEY=pool-secret');
  const Dockerfile = 'FROM busybox AS a\nRUN env >/env\nFROM scratch\nCOPY --from=a /env /';
  const { files, output } = await buildFiles(pools.UserNamespace, { context: { Dockerfile } });
  expect(files.env + output).not.toContain('pool-secret');
});

test('two pools join into one buildx builder, and each builds its own platform', async () => {
  const { spec } = await pools.Rootless.pod('rootless-builder-0');
  expect(spec.nodeSelector).toMatchObject({ 'kubernetes.io/arch': architecture });

  const dest = tempDir();
  const cwd = tempDir({ Dockerfile: 'FROM scratch\nARG BUILDARCH\nCOPY Dockerfile /built-on-$BUILDARCH' });
  const env = { DOCKER_CONFIG: tempDir() };
  const buildx = (...args) => mustRun('buildx', args, { cwd, env });
  const [native, foreign] = [`linux/${architecture}`, `linux/${otherArchitecture}`];
  await buildx('create', '--name', 'both', '--use', '--platform', native, ...remoteDriverArgs(pools.Rootless));
  await buildx('create', '--name', 'both', '--append', '--platform', foreign, ...remoteDriverArgs(pools.Privileged));
  const { output } = await buildx('build', '--platform', `${native},${foreign}`, '--output', dest, '.');

  expect(output).toContain('rootless-builder-0');
  expect(output).toContain('privileged-builder-0');
  expect(Object.keys(readFiles(dest)).join()).toMatch(new RegExp(`built-on-${otherArchitecture}`));
  expect(Object.keys(readFiles(dest)).join()).toMatch(new RegExp(`built-on-${architecture}`));
});
