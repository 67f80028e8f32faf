import { Counter, Histogram, type Registry } from 'prom-client';

/** `done`: the pool is as it should be. `wait`: it is on its way. `stalled`: a person has to act. */
export type Outcome = 'done' | 'wait' | 'stalled' | 'error';

/** Gives the function that records a pass. */
export function reconcileMetrics(registry: Registry): (outcome: Outcome, seconds: number) => void {
  const passes = new Counter({
    name: 'bkpool_reconciles_total',
    help: 'Passes over a pool, by outcome.',
    labelNames: ['outcome'],
    registers: [registry],
  });
  const duration = new Histogram({
    name: 'bkpool_reconcile_duration_seconds',
    help: 'How long a pass over a pool takes.',
    registers: [registry],
  });
  return (outcome, seconds) => {
    passes.inc({ outcome });
    duration.observe(seconds);
  };
}
