import type { Counter, Registry } from 'prom-client';
import { mainGroup } from '../../api/group.ts';
import type { BuildView } from '../../api/pool-view.ts';
import { counter, groupLabelOf, histogram, startAtZero } from '../../telemetry/metrics.ts';

export interface BuildMetrics {
  observe: (build: BuildView) => void;
  losses: Counter<'then' | 'group'>;
}

export function createMetrics(registry: Registry): BuildMetrics {
  const builds = counter(registry, 'bkpool_builds_total', 'Builds that have ended.', 'placement', 'outcome', 'group');
  const steps = counter(registry, 'bkpool_build_steps_total', 'Steps of builds that have ended.', 'cached', 'group');
  const duration = histogram(
    registry,
    'bkpool_build_duration_seconds',
    'Length of builds, waiting included.',
    [1, 3, 10, 30, 60, 180, 600, 1800, 3600],
  );
  const wait = histogram(
    registry,
    'bkpool_build_wait_seconds',
    'How long builds waited for a builder.',
    [0.1, 1, 3, 10, 30, 60, 180, 600],
  );
  const losses = counter(
    registry,
    'bkpool_build_losses_total',
    'Times that a build lost its builder.',
    'then',
    'group',
  );
  startAtZero(losses, 'then', ['retry', 'off', 'unsafe', 'limit']);

  return {
    losses,
    observe: (build) => {
      const group = groupLabelOf(build.group ?? mainGroup);
      builds.inc({ placement: build.placement ?? 'none', outcome: build.state, ...group });
      steps.inc({ cached: 'true', ...group }, build.cachedSteps);
      steps.inc({ cached: 'false', ...group }, build.steps - build.cachedSteps);
      duration.observe(group, build.durationMs / 1000);
      wait.observe(group, build.waitMs / 1000);
    },
  };
}
