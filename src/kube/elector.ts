import { messageOf, type Logger } from '../telemetry/logger.ts';
import type { KubeClient } from './client.ts';
import { isConflict } from './errors.ts';
import { defineKind, type KubeObject, type Ref } from './kinds.ts';
import { pause } from '../util/timing.ts';

interface Lease extends KubeObject {
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

const leases = defineKind<Lease>('coordination.k8s.io/v1', 'Lease');

export interface ElectorOptions {
  lease: Ref;
  /** Unique among the candidates: the pod's name will do. */
  identity: string;
  log: Logger;
  /** Called once, before another candidate can take over. The caller must stop acting at once. */
  onLost: (reason: string) => void;
  /** How long the others wait for a silent leader. It gives up after two thirds of that. */
  leaseSeconds?: number;
}

/** Elects one leader on a Lease. Each candidate times the Lease on its own clock, so clocks need not agree. */
export class Elector {
  readonly #client: KubeClient;
  readonly #options: ElectorOptions;
  readonly #leaseSeconds: number;
  readonly #stopping = new AbortController();
  #seen?: { version: string | undefined; at: number };
  #deadline?: NodeJS.Timeout;
  #renewing?: Promise<void>;

  constructor(client: KubeClient, options: ElectorOptions) {
    this.#client = client;
    this.#options = options;
    this.#leaseSeconds = options.leaseSeconds ?? 15;
  }

  /** Resolves with true once this candidate leads, or with false if it was released first. */
  async acquire(): Promise<boolean> {
    while (!this.#stopping.signal.aborted) {
      if (await this.#attempt()) {
        this.#renewing = this.#keepRenewing();
        return true;
      }
      await this.#rest();
    }
    return false;
  }

  /** Hands the Lease over without the wait. Call it only once all work has stopped. */
  async release(): Promise<void> {
    this.#stopping.abort();
    clearTimeout(this.#deadline);
    if (!this.#renewing) return;
    await this.#renewing;
    try {
      const lease = await this.#client.get(leases, this.#options.lease);
      if (lease?.spec?.holderIdentity !== this.#options.identity) return;
      await this.#client.update(leases, { ...lease, spec: { ...lease.spec, holderIdentity: '' } });
    } catch (error) {
      this.#options.log.warn('could not release the lease, which will expire instead', { error: messageOf(error) });
    }
  }

  async #keepRenewing(): Promise<void> {
    for (await this.#rest(); !this.#stopping.signal.aborted; await this.#rest()) await this.#attempt();
  }

  #rest(): Promise<void> {
    return pause((this.#leaseSeconds * 1000) / 7.5, this.#stopping.signal);
  }

  async #attempt(): Promise<boolean> {
    const began = performance.now();
    try {
      if (!(await this.#claim()) || this.#stopping.signal.aborted) return false;
    } catch (error) {
      if (!isConflict(error)) this.#options.log.warn('could not claim the lease', { error: messageOf(error) });
      return false;
    }
    // A timer of its own, as a request that hangs must not keep a leader in office.
    const remainingMs = began + (this.#leaseSeconds * 2000) / 3 - performance.now();
    clearTimeout(this.#deadline);
    this.#deadline = setTimeout(() => this.#lose('the lease could not be renewed in time'), remainingMs);
    return true;
  }

  async #claim(): Promise<boolean> {
    const { lease: ref, identity } = this.#options;
    const lease = await this.#client.get(leases, ref);
    const { holderIdentity: holder, leaseTransitions = -1 } = lease?.spec ?? {};
    if (lease && holder && holder !== identity) {
      if (this.#renewing) this.#lose(`the lease is now held by ${holder}`);
      if (this.#renewing || !this.#hasExpired(lease)) return false;
    }
    // The API server refuses a time without exactly six fractional digits.
    const now = new Date().toISOString().replace('Z', '000Z');
    const spec = {
      ...(holder === identity ? lease?.spec : { acquireTime: now, leaseTransitions: leaseTransitions + 1 }),
      holderIdentity: identity,
      leaseDurationSeconds: this.#leaseSeconds,
      renewTime: now,
    };
    if (lease) await this.#client.update(leases, { ...lease, spec });
    else await this.#client.create(leases, { metadata: ref, spec });
    return true;
  }

  #hasExpired({ metadata, spec }: Lease): boolean {
    const version = metadata?.resourceVersion;
    if (!this.#seen || this.#seen.version !== version) this.#seen = { version, at: performance.now() };
    return performance.now() - this.#seen.at > (spec?.leaseDurationSeconds ?? this.#leaseSeconds) * 1000;
  }

  #lose(reason: string): void {
    if (this.#stopping.signal.aborted) return;
    this.#stopping.abort();
    clearTimeout(this.#deadline);
    this.#options.onLost(reason);
  }
}
