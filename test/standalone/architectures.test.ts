import { poolLines } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { remoteDriverArgs } from '../support/clients.ts';
import { startFleet } from '../support/fleet.ts';
import { platformsOf } from '../support/images.ts';
import { mustRun } from '../support/process.ts';

// Both pools run on this machine's architecture, so the build cross-compiles. What is shown is who builds what.
test('two pools joined into one buildx builder each build their platform of one image', async () => {
  const { registry, router: amd64, newBuilder, newRouter } = await startFleet();
  const arm64 = await newRouter({ builders: [await newBuilder('arm-0')] });
  const cwd = tempDir({
    Dockerfile: `FROM --platform=$BUILDPLATFORM busybox AS work
ARG TARGETARCH
RUN echo $TARGETARCH >/arch
FROM scratch
COPY --from=work /arch /`,
  });
  const buildx = (...args) => mustRun('buildx', args, { cwd, env });
  const env = { DOCKER_CONFIG: tempDir() };

  await buildx('create', '--name', 'pools', '--platform', 'linux/amd64', ...remoteDriverArgs(amd64));
  await buildx('create', '--name', 'pools', '--append', '--platform', 'linux/arm64', ...remoteDriverArgs(arm64));
  const image = `${registry.host}/shop`;
  const { output } = await buildx(
    'build',
    '--builder',
    'pools',
    '--platform',
    'linux/amd64,linux/arm64',
    '--tag',
    image,
    '--push',
    '.',
  );

  expect(poolLines(output).sort()).toEqual([
    expect.stringContaining(`${image}: arm-0`),
    expect.stringContaining(`${image}: b0`),
  ]);
  expect(await platformsOf(registry, 'shop')).toEqual(['linux/amd64', 'linux/arm64']);
});
