import { Ring } from '../../../../src/router/fleet/ring.ts';

export const names = (count) => Array.from({ length: count }, (_, index) => `b${index}`);

/** Builders that have been up for ever, take two builds each, and have none. */
export function world({ count = 4, states = {}, builds = {}, repos = {}, homes = {}, ...rest } = {}) {
  const builders = names(count).map((name) => ({ name, presence: 'up', since: -1e9, maxBuilds: 2, ...states[name] }));
  return {
    ring: new Ring(names(count)),
    builders: new Map(builders.map((builder) => [builder.name, builder])),
    buildsOn: (name) => builds[name] ?? 0,
    buildersRunning: () => [],
    vacant: names(count),
    reposOn: (name) => repos[name] ?? 0,
    homeOf: (key) => (Object.hasOwn(homes, key) ? { pinned: false, ...homes[key] } : undefined),
    recording: true,
    waitForHomeMs: 30_000,
    queueTimeoutMs: 600_000,
    ...rest,
  };
}
