import type { Counter, Registry } from 'prom-client';
import type { Client, Rights, RouterConfig } from '../../api/router-config.ts';
import { Code, GrpcError } from '../../buildkit/grpc.ts';
import { scopeOf } from '../../repo-key/scope.ts';
import type { Logger } from '../../telemetry/logger.ts';
import { counter, startAtZero } from '../../telemetry/metrics.ts';
import { expired, refusalReasons, revoked, type Refusal, type RefusalReason } from './identify.ts';

type Roles = Pick<RouterConfig, 'rightsOf' | 'howToBeAdmin'>;

/** Says what a client may do now, and keeps count of those that are turned away. */
export class Gatekeeper {
  readonly #roles: () => Roles;
  readonly #log: Logger;
  readonly #refusals: Counter<'reason'>;

  constructor(roles: () => Roles, registry: Registry, log: Logger) {
    [this.#roles, this.#log] = [roles, log];
    this.#refusals = counter(registry, 'bkpool_refusals_total', 'Clients that were turned away.', 'reason');
    startAtZero(this.#refusals, 'reason', refusalReasons);
  }

  /** Nothing for a client that has been revoked. */
  rightsOf(client: Client): Rights | undefined {
    return this.#roles().rightsOf(client);
  }

  /** The certificate was good when the connection opened, which may be long ago. A run that has begun may outlast it. */
  lapseOf(client: Client, { hasBegun }: { hasBegun: boolean }): Refusal | undefined {
    const tooOld = client.expiresAt <= Date.now() && !hasBegun;
    const refusal = this.rightsOf(client) ? (tooOld ? expired(client) : undefined) : revoked(client);
    if (refusal) this.refused(client, refusal);
    return refusal;
  }

  requireAdmin(client: Client, action: string): void {
    const { rightsOf, howToBeAdmin } = this.#roles();
    if (rightsOf(client)?.role === 'admin') return this.requireAllRepos(client, action);
    const lack = `${action} needs the admin role, which ${JSON.stringify(client.name)} lacks`;
    throw new GrpcError(Code.permissionDenied, `${lack}. To get it, ${howToBeAdmin}.`);
  }

  requireAllRepos(client: Client, action: string): void {
    const rights = this.rightsOf(client);
    if (rights && !scopeOf(rights.repos, client.job?.repo)) return;
    const lack = `${action} concerns every repo, and ${JSON.stringify(client.name)} has only some`;
    throw new GrpcError(Code.permissionDenied, `${lack}. Use a client that is not limited to repos.`);
  }

  refused({ name, job }: Client, { reason, message }: Refusal, address?: string): void {
    this.count(reason);
    this.#log.warn('client refused', { client: name, subject: job?.subject, reason, address, error: message });
  }

  count(reason: RefusalReason): void {
    this.#refusals.inc({ reason });
  }
}
