import { startFleet } from '../../support/fleet.ts';
import { architecture } from '../../support/images.ts';

export const mounts = { helperImage: 'busybox' };

export const withPullRequests = (group = {}) => ({
  groups: [{ name: 'prs', trust: 'Untrusted', ...group }],
  clients: [{ name: 'fork', trust: 'Untrusted' }],
  cache: { mounts },
});

/**
 * A trusted builder, b0, for the client `ci`, and an untrusted one, pr0, for the client `fork`. Without `config` the pool
 * has no groups, and b0 serves both.
 */
export async function startPool(config?: object, { registry, trusted = {}, untrusted = {} } = {}) {
  const fleet = await startFleet({ registry, builder: trusted });
  const [b0] = fleet.builders;
  if (!config) return { ...fleet, b0, fork: await fleet.router.as('fork') };
  const [pr0] = await Promise.all([fleet.newBuilder('pr0', { group: 'prs', ...untrusted }), fleet.router.kill()]);
  const newRouter = (options = {}) => fleet.newRouter({ builders: [b0, pr0], config, ...options });
  const router = await newRouter();
  return { ...fleet, b0, pr0, router, newRouter, fork: await router.as('fork') };
}

/** A Dockerfile whose result is what the script prints. */
export const printing = (script: string, flags = '') => ({
  Dockerfile: `FROM busybox AS work
ARG ONCE
RUN ${flags} { ${script}; } >/result
FROM scratch
COPY --from=work /result /
`,
});

/** b0 is of the main group. arm0 only claims to be arm64: its steps run on this machine, so builds cross-compile. */
export async function startTwoArchitectures(options = {}) {
  const fleet = await startFleet(options);
  const [b0] = fleet.builders;
  const arm0 = await fleet.newBuilder('arm0', { group: 'arm', platform: 'linux/arm64' });
  const config = { groups: [{ name: 'arm' }], cache: { mounts } };
  const newRouter = (more = {}) => fleet.newRouter({ builders: [b0, arm0], config: { ...config, ...more } });
  await fleet.router.kill();
  return { ...fleet, b0, arm0, newRouter, router: await newRouter() };
}

/** Leaves its mark in a cache mount, and keeps those that it found. It runs no program of the target's architecture. */
export const marksByPlatform = {
  Dockerfile: `FROM --platform=linux/${architecture} busybox AS work
ARG TARGETARCH MARK
RUN --mount=type=cache,target=/marks ls /marks >/found && touch "/marks/$TARGETARCH-$MARK"
FROM scratch
COPY --from=work /found /
`,
};
