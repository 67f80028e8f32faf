import { Gauge, type Registry } from 'prom-client';
import { groupLabelOf } from '../telemetry/metrics.ts';
import type { BuilderGroup } from './placement/group.ts';
import { buildsByBuilder } from './placement/schedule.ts';

type Sample = [labels: Record<string, string>, figure: number];

interface Gauged {
  groups: () => BuilderGroup[];
  connections: () => number;
  heldBack: () => number;
  certificates: () => [side: string, expiresAt: number][];
}

/** Read at each scrape, so a builder that is gone leaves no series behind. */
export function registerGauges(registry: Registry, { groups, connections, heldBack, certificates }: Gauged): void {
  const gauge = (name: string, help: string, labelNames: string[], read: () => Sample[]): Gauge =>
    new Gauge({
      name,
      help,
      labelNames,
      registers: [registry],
      collect() {
        this.reset();
        for (const [labels, figure] of read()) this.set(labels, figure);
      },
    });
  const perGroup = (name: string, help: string, labelNames: string[], read: (group: BuilderGroup) => Sample[]): Gauge =>
    gauge(name, help, [...labelNames, 'group'], () =>
      groups().flatMap((group) =>
        read(group).map(([labels, figure]): Sample => [{ ...labels, ...groupLabelOf(group.name) }, figure]),
      ),
    );

  gauge('bkpool_connections', 'Open client connections.', [], () => [[{}, connections()]]);
  gauge('bkpool_builds_held_back', "Builds that wait at this router for their client's maxBuilds.", [], () => [
    [{}, heldBack()],
  ]);
  perGroup('bkpool_builds_waiting', 'Builds that wait at this router.', [], ({ reservations }) => [
    [{}, reservations.own.filter(({ builder }) => !builder).length],
  ]);
  perGroup('bkpool_builds_running', "This router's builds on each builder.", ['builder'], ({ reservations }) =>
    [...buildsByBuilder(reservations.own)].map(([builder, builds]) => [{ builder }, builds]),
  );
  perGroup('bkpool_builder_up', 'Whether a builder takes new builds.', ['builder'], ({ fleet }) =>
    [...fleet.builders.values()].map(({ name, presence }) => [{ builder: name }, Number(presence === 'up')]),
  );
  gauge('bkpool_router_certificate_expiry_timestamp_seconds', "When the router's certificates expire.", ['side'], () =>
    certificates().map(([side, expiresAt]) => [{ side }, expiresAt / 1000]),
  );
}
