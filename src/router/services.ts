import type { Logger } from '../telemetry/logger.ts';
import type { Client, Refusal } from './accept/identify.ts';
import type { Contexts } from './build/contexts.ts';
import type { Journal } from './build/journal.ts';
import type { RouterConfig } from './config/config.ts';
import type { Fleet } from './fleet/fleet.ts';
import type { HandOvers } from './hand-over/hand-overs.ts';
import type { Metrics } from './metrics.ts';
import type { Dispatcher } from './placement/dispatcher.ts';
import type { RemoteCache } from './remote-cache/remote-cache.ts';

/** What all of a router's connections share. */
export interface Services {
  config: () => RouterConfig;
  fleet: Fleet;
  dispatcher: Dispatcher;
  remoteCache: RemoteCache;
  contexts: Contexts;
  /** Request bytes that wait for a builder. */
  held: { bytes: number };
  handOvers: HandOvers;
  journal: Journal;
  metrics: Metrics;
  log: Logger;
  refused: (client: Client, refusal: Refusal, address?: string) => void;
}
