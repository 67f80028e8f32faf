import { readFileSync } from 'node:fs';
import { readFiles } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { digestOf, registryRequest } from '../../support/images.ts';
import { mustRun, succeeded } from '../../support/process.ts';
import type { Case } from '../lab.ts';

const archive = (type: string, member: string): Case => ({
  name: `--output type=${type}`,
  async run({ attempt, producing, note }) {
    const dest = `${tempDir()}/out.tar`;
    const args = ['--output', `type=${type},dest=${dest},name=acme/shop:1,rewrite-timestamp=true`];
    succeeded(await attempt(producing(`RUN echo ${type} >result`), { args }));
    expect((await mustRun('tar', ['-tf', dest])).stdout.split('\n')).toContain(member);
    note(digestOf(readFileSync(dest)));
  },
});

/** The oldest supported daemon writes SLSA 0.2, and the newest SLSA 1. */
const buildkitMetadataOf = (predicate) =>
  predicate.runDetails?.metadata.buildkit_metadata ??
  predicate.metadata['https://mobyproject.org/buildkit@v1#metadata'];

/** Leaves out what differs in every build, and the one trace of the pool: its namespace for cache mounts. */
function comparable(key: string, value: unknown) {
  if (/^(build)?(startedOn|finishedOn|invocationId)$|^digestMapping$/i.test(key)) return undefined;
  if (key === 'build-arg:BUILDKIT_CACHE_MOUNT_NS') return undefined;
  return key === 'cacheOpt' ? { ...value, ID: value.ID.replace(/^\w+%2Fprovenance/, '') } : value;
}

export const outputCases: Case[] = [
  archive('tar', 'result'),
  archive('oci', 'oci-layout'),
  archive('docker', 'manifest.json'),
  {
    name: "a push with the client's login, and a refusal without",
    async run({ attempt, producing, site: { privateRegistry }, id, note }) {
      const dockerfile = producing('RUN echo pushed >result');
      const args = ['--output', `type=image,name=${privateRegistry.host}/${id},push=true,rewrite-timestamp=true`];
      succeeded(await attempt(dockerfile, { args, env: privateRegistry.loginEnv }));
      const accept = 'application/vnd.oci.image.manifest.v1+json, application/vnd.docker.distribution.manifest.v2+json';
      note(await (await registryRequest(privateRegistry, `${id}/manifests/latest`, { headers: { accept } })).json());
      expect(await attempt(dockerfile, { args })).toMatchObject({
        code: 1,
        output: expect.stringMatching(/401|authoriz/),
      });
    },
  },
  {
    name: "a pull with the client's login",
    async run({ build, site: { privateRegistry } }) {
      const dockerfile = `FROM scratch\nCOPY --from=${privateRegistry.host}/busybox /etc/group /`;
      expect((await build(dockerfile, { env: privateRegistry.loginEnv })).files.group).toContain('root');
    },
  },
  {
    name: 'several platforms',
    async run({ build, either, base }) {
      const dockerfile = `FROM --platform=$BUILDPLATFORM ${base} AS work
ARG TARGETARCH
RUN echo $TARGETARCH >/arch
FROM scratch
COPY --from=work /arch /`;
      const platforms = 'linux/amd64,linux/arm64';
      const { files } = await build(dockerfile, {
        args: either(['--opt', `platform=${platforms}`], ['--platform', platforms]),
      });
      expect(files).toEqual({ 'linux_amd64/arch': 'amd64\n', 'linux_arm64/arch': 'arm64\n' });
    },
  },
  {
    name: 'provenance',
    async run({ attempt, either, producing, note, hasRemoteCache }) {
      const dest = tempDir();
      const args = [
        ...either(['--opt', 'attest:provenance=mode=max'], ['--provenance', 'mode=max']),
        '--output',
        `type=local,dest=${dest}`,
      ];
      succeeded(await attempt(producing('RUN --mount=type=cache,target=/cache echo attested >result'), { args }));
      const { subject, predicate } = JSON.parse(readFiles(dest)['provenance.json']);
      expect(subject).toEqual([{ name: 'result', digest: { sha256: digestOf('attested\n').slice(7) } }]);
      // It lists every layer that has been compressed, and an earlier build's export compresses those of all stages.
      const metadata = buildkitMetadataOf(predicate);
      if (hasRemoteCache) delete metadata.layers;
      // The WORKDIR step is shared with other repos, whose cache keys are exported.
      else delete metadata.layers?.['step1:0'];
      note(JSON.parse(JSON.stringify(predicate, comparable)));
    },
  },
];
