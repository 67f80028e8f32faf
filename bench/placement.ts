/** The time of one placement, by the size of the fleet. Prints the table of docs/simulation.md. */
import { place, type Snapshot } from '../src/router/placement/place.ts';
import { Ring } from '../src/router/placement/ring.ts';
import { seeded } from './simulator/random.ts';

const maxBuilds = 8;
const rounds = 15;

/** 100 repos a builder, of which one in a hundred is new. `buildsOf` says how busy each builder is. */
function fleetOf(size: number, buildsOf: () => number) {
  const names = Array.from({ length: size }, (_, ordinal) => `web-builder-${ordinal}`);
  const ring = new Ring(names);
  const keys = Array.from({ length: size * 100 }, (_, index) => `git.example.com/acme/repo-${index}`);
  const homes = new Map(
    keys.filter((_, index) => index % 100).map((key) => [key, { builder: ring.choicesFor(key)[0], pinned: false }]),
  );
  const builds = new Map(names.map((name) => [name, buildsOf()]));
  const fleet: Snapshot = {
    ring,
    builders: new Map(names.map((name) => [name, { name, presence: 'up', since: 0, maxBuilds }])),
    buildsOn: (name) => builds.get(name),
    buildersRunning: () => [],
    reposOn: () => 100,
    homeOf: (key) => homes.get(key),
    recording: true,
    waitForHomeMs: 30_000,
    queueTimeoutMs: 600_000,
  };
  return { fleet, keys };
}

/** The median round, in processor time, so that other work on the machine counts for little. */
function microseconds({ fleet, keys }: ReturnType<typeof fleetOf>) {
  const random = seeded(1);
  const requests = Array.from({ length: 5000 }, () => ({ key: keys[random.below(keys.length)], since: 0 }));
  const times = Array.from({ length: rounds }, () => {
    const before = process.cpuUsage();
    for (const request of requests) place(request, fleet, 0);
    const { user, system } = process.cpuUsage(before);
    return (user + system) / requests.length;
  });
  return times.sort((a, b) => a - b)[rounds >> 1].toFixed(1);
}

const random = seeded(1);
console.log('| Builders | At about 70% load, µs | With every builder full, µs |\n| ---: | ---: | ---: |');
for (const size of [5, 50, 500]) {
  const busy = fleetOf(size, () => Math.min(maxBuilds, random.poisson(6)));
  console.log(`| ${size} | ${microseconds(busy)} | ${microseconds(fleetOf(size, () => maxBuilds))} |`);
}
