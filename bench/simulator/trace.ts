/** What happens to a fleet, second by second. It depends on the scenario alone, so every policy meets the same. */
import { assumptions, day, hour, second, type Scenario } from './assumptions.ts';
import { seeded, type Random } from './random.ts';

export interface Repo {
  key: string;
  warmMs: number;
  cacheMountBytes: number;
}

export interface Build {
  repo: Repo;
  since: number;
  warmMs: number;
  /** The builders that it has lost. */
  lost?: string[];
}

export interface Moment {
  now: number;
  size: number;
  arrivals: Build[];
  failure?: { ordinal: number; losesVolume: boolean };
  spotLoss?: { ordinal: number; hasNotice: boolean };
  rollout?: boolean;
}

export function* trace(scenario: Scenario): Generator<Moment> {
  const random = seeded(scenario.seed);
  const nextRepo = repoPicker(scenario, random);
  // Of their own, so that the same builds and failures come with them as without.
  const spotRandom = seeded(~scenario.seed);
  let size = scenario.builders;

  for (let now = 0; now < scenario.days * day; now += second) {
    if (scenario.resizes && now % day === assumptions.resizeAt) size = anotherSize(scenario.builders, size, random);
    const places = size * assumptions.maxBuilds * scenario.load * activityAt(now, scenario);
    const arrivals = [];
    for (let left = random.poisson((places * second) / assumptions.meanWarmMs); left > 0; left--) {
      const repo = nextRepo();
      arrivals.push({ repo, since: now, warmMs: repo.warmMs * random.logNormal(assumptions.buildSpread) });
    }
    const fails = random.uniform() < (size * second) / assumptions.meanTimeBetweenFailuresMs;
    const failure = fails
      ? { ordinal: random.below(size), losesVolume: random.uniform() < assumptions.shareOfFailuresThatLoseTheVolume }
      : undefined;
    const spotLoss = scenario.spot ? spotLossAmong(size, scenario, spotRandom) : undefined;
    const rollout = scenario.rollouts && now % day === assumptions.rolloutAt;
    yield { now, size, arrivals, failure, spotLoss, rollout };
  }
}

function spotLossAmong(size: number, { spotLifeMs }: Scenario, random: Random) {
  if (random.uniform() >= (size * second) / spotLifeMs) return undefined;
  return { ordinal: random.below(size), hasNotice: random.uniform() < assumptions.shareOfSpotLossesWithNotice };
}

/** Rises from 7:00 to 9:00, and falls from 17:00 to 19:00. */
function activityAt(now: number, { nightLoad }: Scenario) {
  const time = (now % day) / hour;
  return Math.min(now < day ? assumptions.firstDayLoad : 1, Math.max(nightLoad, Math.min(time - 7, 19 - time) / 2));
}

function anotherSize(nominal: number, present: number, random: Random) {
  const reach = Math.max(1, Math.round(nominal * assumptions.resizeBy));
  const size = nominal - reach + random.below(2 * reach);
  return size < present ? size : size + 1;
}

function repoPicker({ builders, zipfExponent, monorepoShare, seed }: Scenario, random: Random) {
  const zipf = Array.from({ length: builders * assumptions.reposPerBuilder }, (_, rank) => (rank + 1) ** -zipfExponent);
  const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b);
  const scale = (1 - monorepoShare) / sum(zipf);
  const shares = [monorepoShare, ...zipf.map((weight) => weight * scale)];
  const lengths = shares.map(() => random.logNormal(assumptions.repoSpread));
  // Or the load would depend on how long the few most popular repos happen to take.
  const meanLength = sum(shares.map((share, index) => share * lengths[index]));
  const repos = lengths.map((length, index): Repo => ({
    key: `git.example.com/${seed}/repo-${index}`,
    warmMs: (assumptions.meanWarmMs * length) / meanLength,
    cacheMountBytes: 250e6 * random.logNormal(1),
  }));
  const pick = random.weighted(shares);
  return () => repos[pick()];
}
