import { Gauge, type Registry } from 'prom-client';
import type { Fleet } from './fleet/fleet.ts';
import type { Reservations } from './placement/reservations.ts';
import { buildsByBuilder } from './placement/schedule.ts';

interface Gauged {
  fleet: Fleet;
  reservations: Reservations;
  connections: () => number;
  certificates: () => [side: string, expiresAt: number][];
}

/** Read at each scrape, so a builder that is gone leaves no series behind. */
export function registerGauges(registry: Registry, { fleet, reservations, connections, certificates }: Gauged): void {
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
    ['', reservations.own.filter(({ builder }) => !builder).length],
  ]);
  gauge('bkpool_builds_running', "This router's builds on each builder.", 'builder', () => [
    ...buildsByBuilder(reservations.own),
  ]);
  gauge('bkpool_builder_up', 'Whether a builder takes new builds.', 'builder', () =>
    [...fleet.builders.values()].map(({ name, presence }) => [name, Number(presence === 'up')]),
  );
  gauge('bkpool_router_certificate_expiry_timestamp_seconds', "When the router's certificates expire.", 'side', () =>
    certificates().map(([side, expiresAt]) => [side, expiresAt / 1000]),
  );
}
