/** docs/simulation.md states these beside the results. */

export const second = 1000;
export const minute = 60 * second;
export const hour = 60 * minute;
export const day = 24 * hour;

export const assumptions = {
  /** The default of `builder.maxBuilds`. */
  maxBuilds: 8,
  reposPerBuilder: 100,
  /** A volume holds this many repos' caches, and drops the one that was used longest ago. */
  cachesPerVolume: 200,
  meanWarmMs: 3 * minute,
  /** Of the log-normal spread of build times: between repos, and between one repo's builds. */
  repoSpread: 0.5,
  buildSpread: 0.3,
  /** Of the full load. Every cache is empty then, and no fleet could carry all of it. */
  firstDayLoad: 0.5,
  startMs: minute,
  copyMs: 20 * second,
  meanTimeBetweenFailuresMs: 10 * day,
  outageMs: 5 * minute,
  shareOfFailuresThatLoseTheVolume: 0.2,
  /** Each day at this time, the fleet and its load become up to `resizeBy` larger or smaller than the nominal size. */
  resizeAt: 11 * hour,
  resizeBy: 0.2,
};

export interface Scenario {
  builders: number;
  /** The first is not counted: it fills the caches. */
  days: number;
  seed: number;
  /** In working hours, the share of the fleet's places that would be taken if every build ran warm. */
  load: number;
  zipfExponent: number;
  /** How many times longer a cold build takes. */
  coldFactor: number;
  /** One repo's share of all builds, beside the Zipf distribution of the rest. */
  monorepoShare: number;
  resizes: boolean;
  /** The share of the working hours' load that goes on at night. */
  nightLoad: number;
}

export const scenario = (overrides: Partial<Scenario>): Scenario => ({
  builders: 10,
  days: 6,
  seed: 1,
  load: 0.7,
  zipfExponent: 0.8,
  coldFactor: 3,
  monorepoShare: 0,
  resizes: true,
  nightLoad: 0.05,
  ...overrides,
});
