/** What passes between the router and the thread that serves its token port. */
import type { SecureContextOptions } from 'node:tls';
import type { TokenClient } from '../../api/router-config.ts';
import type { KeyPair } from '../../pki/issue.ts';
import type { Outcome } from './denial.ts';

export interface Settings {
  clients: TokenClient[];
  signer: KeyPair;
  /** The router's own. */
  certificate: SecureContextOptions;
}

export interface Place {
  address: { host?: string; port: number };
  inCluster: boolean;
}

export type Start = Place & { settings: Settings };

/** The thread's way into the router's log. */
export type Log = Record<'error' | 'warn' | 'info', (message: string, fields: object) => void>;

export type ToThread = Settings | 'close';

/** `serving` has the URIs of the clients whose tokens it takes from now on. It first comes when the port is open. */
export type FromThread =
  { serving: string[] } | { level: keyof Log; message: string; fields: object } | { counts: [Outcome, number][] };
