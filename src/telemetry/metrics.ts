import { Counter, Histogram, type Registry } from 'prom-client';
import { mainGroup } from '../api/group.ts';

type Labels<Label extends string> = Partial<Record<Label, string>>;

/** No label may hold anything that a client chose: the metrics' port is open to the whole cluster. */
export function counter<Label extends string>(
  registry: Registry,
  name: string,
  help: string,
  ...labelNames: Label[]
): Counter<Label> {
  return new Counter({ name, help, labelNames, registers: [registry] });
}

/** The main group's series have no such label, so that they are the same with other groups and without. */
export const groupLabelOf = (group: string): Record<string, string> => (group === mainGroup ? {} : { group });

/** One group's series of a counter. */
export interface GroupCounter<Label extends string = never> {
  inc: (labels: Labels<Label>, by?: number) => void;
}

export type CounterFactory = <Label extends string = never>(
  name: string,
  help: string,
  ...labelNames: Label[]
) => GroupCounter<Label>;

/** The first group to ask for a counter registers it for all. */
export const countersOf =
  (group: string, registry: Registry): CounterFactory =>
  (name, help, ...labelNames) => {
    const shared = (registry.getSingleMetric(name) ??
      counter<string>(registry, name, help, ...labelNames, 'group')) as Counter;
    if (labelNames.length === 0) shared.inc(groupLabelOf(group), 0);
    return { inc: (labels, by) => shared.inc({ ...labels, ...groupLabelOf(group) }, by) };
  };

/** A rate can show the first failure only if its series was there before it. */
export function startAtZero<Label extends string>(
  metric: GroupCounter<Label>,
  label: Label,
  values: readonly string[],
): void {
  for (const value of values) metric.inc({ [label]: value } as Labels<Label>, 0);
}

export function histogram(registry: Registry, name: string, help: string, buckets: number[]): Histogram {
  const metric = new Histogram<string>({ name, help, buckets, labelNames: ['group'], registers: [registry] });
  metric.zero({});
  return metric;
}
