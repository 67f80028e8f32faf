import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import type { Cache } from '../api/cache.ts';
import { durationMs } from '../api/duration.ts';
import type { RouterConfig } from '../api/router-config.ts';
import type { Routing } from '../api/routing.ts';
import type { Occurrence } from '../kube/event-recorder.ts';
import type { TlsMaterial } from '../pki/tls-files.ts';
import type { Logger } from '../telemetry/logger.ts';
import { Gatekeeper } from './accept/gatekeeper.ts';
import { Listener } from './accept/listener.ts';
import { Budget } from './calls/budget.ts';
import { Connection } from './connection.ts';
import { Fleet } from './fleet/fleet.ts';
import { registerGauges } from './gauges.ts';
import { HandOvers } from './hand-over/hand-overs.ts';
import type { Feature } from './jobs/feature.ts';
import { Jobs } from './jobs/jobs.ts';
import { Journal } from './journal/journal.ts';
import { LinkedTargets } from './linked-targets/linked-targets.ts';
import { Disks } from './placement/disks.ts';
import { Dispatcher } from './placement/dispatcher.ts';
import { Reservations } from './placement/reservations.ts';
import { PoolLines } from './pool-lines/pool-lines.ts';
import { RemoteCache } from './remote-cache/remote-cache.ts';
import { Contexts } from './repo-scope/contexts.ts';
import { mountNamespaces } from './repo-scope/namespace.ts';
import { RouteBook } from './routes/route-book.ts';
import { Sessions } from './sessions/sessions.ts';

export interface Certificates {
  outer: () => TlsMaterial;
  /** Absent when every builder is on a Unix socket. */
  inner: () => TlsMaterial | undefined;
}

/** The router, whichever way it learns of its builders. */
export class Router {
  readonly reservations = new Reservations();
  readonly fleet: Fleet;
  readonly routes: RouteBook;
  readonly dispatcher: Dispatcher;
  readonly journal: Journal;
  readonly disks: Disks;
  readonly handOvers: HandOvers;
  /** Makes an event of the pool's. A standalone router has only its log. */
  record: ((occurrence: Occurrence) => void) | undefined;

  readonly #log: Logger;
  readonly #listener: Listener;
  readonly #features: Feature[];
  #config: RouterConfig;

  constructor(first: RouterConfig, { outer, inner }: Certificates, log: Logger, registry: Registry) {
    [this.#config, this.#log] = [first, log];
    const config = (): RouterConfig => this.#config;
    const routing = (): Routing => config().routing;
    const settings = (): Cache => config().cache;
    const record = (occurrence: Occurrence): void => this.record?.(occurrence);

    const { reservations } = this;
    const fleet = (this.fleet = new Fleet(() => inner()?.context, log));
    const routes = (this.routes = new RouteBook(() => durationMs(settings().mounts.keepFor)));
    const dispatcher = (this.dispatcher = new Dispatcher({ fleet, routes, reservations, routing }));
    this.disks = new Disks(fleet, reservations);
    this.journal = new Journal(registry, record, log);
    this.handOvers = new HandOvers({ fleet, routes, reservations, dispatcher, settings, registry, record, log });
    const features: Feature[] = (this.#features = [
      this.journal,
      new PoolLines(routing),
      new Contexts(routes, reservations, log),
      mountNamespaces(() => settings().mounts),
      new LinkedTargets(),
      this.handOvers,
      new RemoteCache({ fleet, reservations, settings, registry, log }),
    ]);

    const [gatekeeper, sessions, held] = [new Gatekeeper(config, registry, log), new Sessions(), { bytes: 0 }];
    const jobs = new Jobs({ config, fleet, dispatcher, sessions, features });
    const beforePrune = (builder: string, over: AbortSignal): Promise<unknown> =>
      Promise.all(features.flatMap((feature) => feature.beforePrune?.(builder, over) ?? []));
    this.#listener = new Listener({
      certificates: outer,
      gatekeeper,
      log,
      serve: (session, client) =>
        new Connection(session, client, {
          gatekeeper,
          budget: new Budget(held),
          jobs,
          sessions,
          fleet,
          beforePrune,
          log,
        }),
    });

    const expiry = (side: string, material?: TlsMaterial): [string, number][] =>
      material ? [[side, material.expiresAt]] : [];
    registerGauges(registry, {
      fleet,
      reservations,
      connections: () => this.#listener.connections.size,
      certificates: () => [...expiry('outer', outer()), ...expiry('inner', inner())],
    });
  }

  /** Takes effect at once. Resolves when each new builder has been tried. */
  configure(config: RouterConfig): Promise<void> {
    this.#config = config;
    return this.fleet.update(config.members, config.daemons);
  }

  listen(address: { host?: string; port: number }): Promise<AddressInfo> {
    return this.#listener.listen(address);
  }

  /** Takes no more connections, and waits for its builds, their exports, and layers that are on their way. */
  async drain(): Promise<void> {
    const finished = this.#listener
      .drain()
      .then(() => Promise.all(this.#features.flatMap((feature) => feature.settled?.() ?? [])));
    // Node's timers fire at once when set for longer than this.
    const deadline = sleep(Math.min(this.#config.drainTimeoutMs, 2 ** 31 - 1), 'late');
    if ((await Promise.race([finished, deadline])) !== 'late') return;
    this.#log.warn('drainTimeout has passed: ending the builds that remain', { builds: this.reservations.own.length });
  }
}
