/** Pools in states that would take an hour to stage. The README's picture is of `busy`. */
import { seeded } from '../../../bench/simulator/random.ts';

const now = Date.parse('2030-01-07T11:00:00Z');
const time = new Date(now).toISOString();
const routers = [0, 1].map((index) => ({ name: `web-router-${index}`, reached: true }));
const builderName = (ordinal: number) => `web-builder-${ordinal % 3}`;
const repos =
  'shop search billing docs auth storefront checkout gateway ledger reports mailer catalog admin images pricing support tracking'.split(
    ' ',
  );
const keyOf = (index: number) => `github.com/acme/${repos[index]}`;

export const empty = {
  pool: 'builds/web',
  time,
  routers,
  builders: [0, 1].map((ordinal) => ({ name: builderName(ordinal), state: 'up', builds: 0, maxBuilds: 8, repos: 0 })),
  routes: [],
  builds: [],
};

const random = seeded(4);
const builds = Array.from({ length: 90 }, (_, index) => {
  const repo = Math.floor(random.uniform() ** 2 * repos.length);
  const placement = { 9: 'spill', 14: 'new', 31: 'spill', 47: 'moved', 66: 'new', 75: 'failover' }[index] ?? 'home';
  const [ageMs, waitMs] = [index * 13_000 + 4000, placement === 'spill' ? 30_000 : 0];
  const takesMs = waitMs + (placement === 'home' ? 80_000 : 200_000) * random.logNormal(0.4);
  const steps = 8 + (repo % 7);
  return {
    key: keyOf(repo),
    client: index % 6 === 4 ? 'alice' : 'jenkins',
    state: takesMs > ageMs ? 'running' : index % 19 === 7 ? 'failed' : 'succeeded',
    builder: builderName(repo + Number(placement === 'spill')),
    placement,
    startedAt: new Date(now - ageMs).toISOString(),
    waitMs,
    durationMs: Math.min(takesMs, ageMs),
    steps,
    cachedSteps: placement === 'home' ? steps - 2 : 0,
  };
});

const routes = repos.map((_, index) => ({
  key: keyOf(index),
  builder: builderName(index),
  pinned: index === 0,
  lastBuildAt: time,
  cacheMountBytes: 9e8 * random.logNormal(0.9),
}));

export const busy = {
  ...empty,
  builders: [0, 1, 2].map(builderName).map((name) => {
    const own = routes.filter(({ builder }) => builder === name);
    const cacheMountBytes = own.reduce((sum, route) => sum + route.cacheMountBytes, 0);
    const running = builds.filter(({ builder, state }) => builder === name && state === 'running');
    return {
      name,
      state: 'up',
      builds: running.length,
      maxBuilds: 8,
      repos: own.length,
      diskBytes: 4 * cacheMountBytes,
      cacheMountBytes,
    };
  }),
  routes,
  builds,
};

const [latest] = builds;
export const degraded = {
  ...busy,
  routers: [routers[0], { ...routers[1], reached: false }],
  builders: busy.builders.map((builder, index) => ({ ...builder, state: ['up', 'down', 'draining'][index] })),
  routes: [
    { ...routes[0], key: `git.example.com/${'very-long-'.repeat(12)}name`, cacheAt: builderName(2) },
    { ...routes[3], handOver: { error: 'the helper image was not found' } },
    { ...routes[4], saved: { at: '2030-01-07T10:48:00Z' }, saveError: 'the builder has too little free space' },
    { ...routes[5], restored: { at: '2030-01-07T10:57:00Z', to: builderName(0), mounts: 2 } },
    ...routes.slice(6),
  ],
  builds: [
    {
      ...latest,
      state: 'waiting',
      builder: undefined,
      placement: undefined,
      waitingFor: "web-builder-1, which has this repo's cache and is down",
    },
    { ...latest, state: 'lost', error: 'builder web-builder-1 went away during this build' },
    { ...latest, placement: 'failover', retriedFrom: ['web-builder-1'] },
    ...builds,
  ],
};

const inGroup = (group, name, more) => ({ ...empty.builders[0], group, name: `web-${group}-builder-${name}`, ...more });

export const grouped = {
  ...busy,
  groups: [
    { name: 'main', trust: 'Trusted', architecture: 'amd64' },
    { name: 'arm', trust: 'Trusted', architecture: 'arm64' },
    { name: 'prs', trust: 'Untrusted', architecture: 'amd64', warmFromTrusted: true },
  ],
  builders: [...busy.builders, inGroup('arm', 0, { state: 'down' }), inGroup('prs', 0, { builds: 1, repos: 1 })],
  routes: [...routes, { ...routes[1], group: 'prs', builder: 'web-prs-builder-0' }],
  builds: [
    {
      ...builds[0],
      client: 'forks',
      subject: `https://ci.example.com/<b>${'job/long'.repeat(40)}`,
      group: 'prs',
      builder: 'web-prs-builder-0',
    },
    ...builds.slice(1),
  ],
};
