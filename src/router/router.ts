import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cache } from '../api/cache.ts';
import { durationMs } from '../api/duration.ts';
import type { Registry } from 'prom-client';
import type { Logger } from '../telemetry/logger.ts';
import { Listener } from './accept/listener.ts';
import { Contexts } from './build/contexts.ts';
import { Journal } from './build/journal.ts';
import type { RouterConfig } from './config/config.ts';
import type { TlsMaterial } from './config/tls-files.ts';
import { Disks } from './fleet/disks.ts';
import { Fleet } from './fleet/fleet.ts';
import { HandOvers } from './hand-over/hand-overs.ts';
import { createMetrics, registerGauges } from './metrics.ts';
import { Dispatcher } from './placement/dispatcher.ts';
import { Ledger } from './placement/ledger.ts';
import { RemoteCache } from './remote-cache/remote-cache.ts';
import { RouteBook } from './routes/route-book.ts';
import type { Services } from './services.ts';

export interface Certificates {
  outer: () => TlsMaterial;
  /** Absent when every builder is on a Unix socket. */
  inner: () => TlsMaterial | undefined;
}

/** The router, whichever way it learns of its builders. */
export class Router {
  readonly ledger = new Ledger();
  readonly fleet: Fleet;
  readonly routes: RouteBook;
  readonly dispatcher: Dispatcher;
  readonly journal: Journal;
  readonly disks: Disks;
  readonly handOvers: HandOvers;

  readonly #log: Logger;
  readonly #listener: Listener;
  readonly #remoteCache: RemoteCache;
  #config: RouterConfig;

  constructor(config: RouterConfig, { outer, inner }: Certificates, log: Logger, registry: Registry) {
    [this.#config, this.#log] = [config, log];
    const { ledger } = this;
    const metrics = createMetrics(registry);
    const fleet = (this.fleet = new Fleet(() => inner()?.context, log));
    const routes = (this.routes = new RouteBook(() => durationMs(this.#config.cache.mounts.keepFor)));
    const dispatcher = (this.dispatcher = new Dispatcher({
      fleet,
      routes,
      ledger,
      routing: () => this.#config.routing,
    }));
    const settings = (): Cache => this.#config.cache;
    const remoteCache = (this.#remoteCache = new RemoteCache({
      fleet,
      ledger,
      settings: () => settings().remote,
      log,
      metrics,
    }));
    const contexts = new Contexts({ routes, exportsEnded: (builder) => remoteCache.background.ended(builder) });
    const journal = (this.journal = new Journal(log, metrics));
    this.disks = new Disks(fleet, ledger);
    const handOvers = (this.handOvers = new HandOvers({ fleet, routes, ledger, dispatcher, settings, metrics, log }));
    const refused: Services['refused'] = ({ name }, { reason, message }, address) => {
      metrics.refusals.inc({ reason });
      log.warn('client refused', { client: name, reason, address, error: message });
    };
    const services = {
      config: () => this.#config,
      held: { bytes: 0 },
      fleet,
      dispatcher,
      remoteCache,
      contexts,
      handOvers,
      journal,
      metrics,
      log,
      refused,
    };
    this.#listener = new Listener(outer, services);

    const expiry = (side: string, material?: TlsMaterial): [string, number][] =>
      material ? [[side, material.expiresAt]] : [];
    registerGauges(registry, {
      fleet,
      ledger,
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
      .then(() => Promise.all([this.#remoteCache.queue.settled(), this.handOvers.settled()]));
    // Node's timers fire at once when set for longer than this.
    const deadline = sleep(Math.min(this.#config.drainTimeoutMs, 2 ** 31 - 1), 'late');
    if ((await Promise.race([finished, deadline])) !== 'late') return;
    this.#log.warn('drainTimeout has passed: ending the builds that remain', { builds: this.ledger.own.length });
  }
}
