/** The time of one placement, by the size of the fleet. Prints the table of docs/simulation.md. */
import { Occupancy } from '../src/router/placement/occupancy.ts';
import type { Snapshot } from '../src/router/placement/place.ts';
import { Ring } from '../src/router/fleet/ring.ts';
import { schedule, turnFor, type Reservation } from '../src/router/placement/schedule.ts';
import { seeded } from './simulator/random.ts';

const maxBuilds = 8;
const rounds = 15;
const random = seeded(1);

/** 100 repos a builder, of which one in a hundred is new. `buildsOf` says how busy each builder is. */
function fleetOf(size: number, buildsOf: (ordinal: number) => number) {
  const names = Array.from({ length: size }, (_, ordinal) => `web-builder-${ordinal}`);
  const ring = new Ring(names);
  const keys = Array.from({ length: size * 100 }, (_, index) => `git.example.com/acme/repo-${index}`);
  const anyKey = () => keys[random.below(keys.length)];
  const homes = new Map(
    keys.filter((_, index) => index % 100).map((key) => [key, { builder: ring.choicesFor(key)[0], pinned: false }]),
  );
  const builders = new Map(names.map((name) => [name, { name, presence: 'up', since: 0, maxBuilds } as const]));
  const occupancy = new Occupancy();
  occupancy.survey(builders);
  for (const [ordinal, builder] of names.entries()) {
    for (let left = buildsOf(ordinal); left > 0; left--) occupancy.put({ key: anyKey(), builder });
  }
  const { buildsOn, buildersRunning, vacant } = occupancy;
  const fleet: Snapshot = {
    ring,
    builders,
    buildsOn,
    buildersRunning,
    vacant,
    reposOn: () => 100,
    homeOf: (key) => homes.get(key),
    recording: true,
    waitForHomeMs: 0,
    queueTimeoutMs: 600_000,
  };

  /** All that the dispatcher asks of the placement code for one build, from its arrival to its end. */
  return () => {
    const key = anyKey();
    const reservation: Reservation = {
      id: key,
      key,
      since: 0,
      turn: turnFor(key, [], buildersRunning(key).length > 0),
    };
    occupancy.put(reservation);
    const verdict = schedule([reservation], fleet, 0).get(reservation);
    if ('builder' in verdict) occupancy.put(Object.assign(reservation, { builder: verdict.builder }));
    occupancy.remove(reservation);
  };
}

/** The median round, in processor time, so that other work on the machine counts for little. */
function microseconds(placeOne: () => void, count = 5000) {
  const times = Array.from({ length: rounds }, () => {
    const before = process.cpuUsage();
    for (let left = count; left > 0; left--) placeOne();
    const { user, system } = process.cpuUsage(before);
    return (user + system) / count;
  });
  return times.sort((a, b) => a - b)[rounds >> 1].toFixed(1);
}

console.log('| Builders | At about 70% load, µs | With one place free, µs | With every builder full, µs |');
console.log('| ---: | ---: | ---: | ---: |');
for (const size of [5, 50, 500]) {
  const loads = [
    () => Math.min(maxBuilds, random.poisson(6)),
    (ordinal: number) => maxBuilds - Number(ordinal === size - 1),
    () => maxBuilds,
  ];
  console.log(`| ${size} | ${loads.map((load) => microseconds(fleetOf(size, load))).join(' | ')} |`);
}
