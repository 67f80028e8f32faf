import { Counter, Histogram, type Registry } from 'prom-client';

/** No label may hold anything that a client chose: the metrics' port is open to the whole cluster. */
export function counter<Label extends string>(
  registry: Registry,
  name: string,
  help: string,
  ...labelNames: Label[]
): Counter<Label> {
  return new Counter({ name, help, labelNames, registers: [registry] });
}

/** A rate can show the first failure only if its series was there before it. */
export function startAtZero<Label extends string>(
  metric: Counter<Label>,
  label: Label,
  values: readonly string[],
): void {
  for (const value of values) metric.inc({ [label]: value } as Record<Label, string>, 0);
}

export const histogram = (registry: Registry, name: string, help: string, buckets: number[]): Histogram =>
  new Histogram({ name, help, buckets, registers: [registry] });
