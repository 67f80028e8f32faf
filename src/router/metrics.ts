import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { BuildView } from '../api/pool-view.ts';
import { refusalReasons } from './accept/identify.ts';
import type { Fleet } from './fleet/fleet.ts';
import type { Ledger } from './placement/ledger.ts';
import { buildsByBuilder } from './placement/schedule.ts';

export interface Metrics {
  observeBuild: (build: BuildView) => void;
  handOvers: Counter<'result'>;
  handOverBytes: Counter;
  refusals: Counter<'reason'>;
  remoteCacheExports: Counter<'result'>;
  remoteCacheFailures: Counter<'operation'>;
}

/** No label holds anything that a client chose: this port is open to the whole cluster. */
export function createMetrics(registry: Registry): Metrics {
  const registers = [registry];
  const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Counter<Label> =>
    new Counter({ name, help, labelNames, registers });
  const histogram = (name: string, help: string, buckets: number[]): Histogram =>
    new Histogram({ name, help, buckets, registers });

  const builds = counter('bkpool_builds_total', 'Builds that have ended.', 'placement', 'outcome');
  const steps = counter('bkpool_build_steps_total', 'Steps of builds that have ended.', 'cached');
  const duration = histogram(
    'bkpool_build_duration_seconds',
    'Length of builds, waiting included.',
    [1, 3, 10, 30, 60, 180, 600, 1800, 3600],
  );
  const wait = histogram(
    'bkpool_build_wait_seconds',
    'How long builds waited for a builder.',
    [0.1, 1, 3, 10, 30, 60, 180, 600],
  );
  const refusals = counter('bkpool_refusals_total', 'Clients that were turned away.', 'reason');
  const remoteCacheFailures = counter(
    'bkpool_remote_cache_failures_total',
    'Failed uses of the remote cache.',
    'operation',
  );
  const handOvers = counter('bkpool_hand_overs_total', 'Repos whose cache mounts were to follow them.', 'result');
  // A rate can show the first failure only if the series was there before it.
  for (const result of ['copied', 'failed']) handOvers.inc({ result }, 0);
  for (const reason of refusalReasons) refusals.inc({ reason }, 0);
  for (const operation of ['import', 'export']) remoteCacheFailures.inc({ operation }, 0);

  return {
    handOvers,
    handOverBytes: counter(
      'bkpool_hand_over_bytes_total',
      'Bytes of cache mounts and layers that were copied to a new home.',
    ),
    refusals,
    remoteCacheFailures,
    remoteCacheExports: counter('bkpool_remote_cache_exports_total', 'Exports to the remote cache.', 'result'),
    observeBuild: (build) => {
      builds.inc({ placement: build.placement ?? 'none', outcome: build.state });
      steps.inc({ cached: 'true' }, build.cachedSteps);
      steps.inc({ cached: 'false' }, build.steps - build.cachedSteps);
      duration.observe(build.durationMs / 1000);
      wait.observe(build.waitMs / 1000);
    },
  };
}

interface Gauged {
  fleet: Fleet;
  ledger: Ledger;
  connections: () => number;
  certificates: () => [side: string, expiresAt: number][];
}

/** Read at each scrape, so a builder that is gone leaves no series behind. */
export function registerGauges(registry: Registry, { fleet, ledger, connections, certificates }: Gauged): void {
  const gauge = (name: string, help: string, label: string | undefined, read: () => [string, number][]): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: label ? [label] : [],
      registers: [registry],
      collect() {
        this.reset();
        for (const [value, figure] of read()) this.set(label ? { [label]: value } : {}, figure);
      },
    });

  gauge('bkpool_connections', 'Open client connections.', undefined, () => [['', connections()]]);
  gauge('bkpool_builds_waiting', 'Builds that wait at this router.', undefined, () => [
    ['', ledger.own.filter(({ builder }) => !builder).length],
  ]);
  gauge('bkpool_builds_running', "This router's builds on each builder.", 'builder', () => [
    ...buildsByBuilder(ledger.own),
  ]);
  gauge('bkpool_builder_up', 'Whether a builder takes new builds.', 'builder', () =>
    [...fleet.builders.values()].map(({ name, presence }) => [name, Number(presence === 'up')]),
  );
  gauge('bkpool_router_certificate_expiry_timestamp_seconds', "When the router's certificates expire.", 'side', () =>
    certificates().map(([side, expiresAt]) => [side, expiresAt / 1000]),
  );
}
