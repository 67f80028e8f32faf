/** Releases this checkout to the node's registry, with the node's image builder. */
import { buildx, buildxEnv } from '../../support/clients.ts';
import { tempDir } from '../../support/cleanup.ts';
import { succeeded } from '../../support/process.ts';
import { committedCopy } from '../../support/release.ts';

export const host = 'registry.test:5000';
export const amd64Base = `${host}/library/node:24-slim`;

const imageBuilder = { address: 'unix:///run/node/images.sock' };

export const pushImageOf = (context: string, name: string, ...flags: string[]) =>
  buildx(imageBuilder, ['build', '--push', '--provenance=false', '--tag', name, ...flags, context]).then(succeeded);

/** The arm64 half only claims to be one. It has no program, so a step that would need emulation fails on it. */
export async function twoPlatformBase() {
  const name = `${host}/two-platforms/node:24-slim`;
  const Dockerfile = `FROM --platform=linux/amd64 ${amd64Base} AS amd64
FROM scratch AS arm64
ENV STAND_IN=arm64
COPY Dockerfile /
FROM $TARGETARCH
`;
  await pushImageOf(tempDir({ Dockerfile }), name, '--platform', 'linux/amd64,linux/arm64');
  return name;
}

export async function startRelease() {
  const copy = await committedCopy();
  const env = await buildxEnv(imageBuilder);
  return {
    ...copy,
    publish: (registry: string, base: string) =>
      copy.release([registry, '--plain-http', '--base-image', base], { env }),
    /** The image and the chart, each as NAME@DIGEST. */
    published: () => copy.read('release/digests.txt').trim().split('\n'),
  };
}
