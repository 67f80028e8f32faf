import { Code, GrpcError, Method } from '../buildkit/grpc.ts';
import type { Session } from '../buildkit/http2/session.ts';
import { decode, emptyMessage, HistoryRequestSchema, UpdateHistoryRequestSchema } from '../buildkit/messages.ts';
import { messageOf } from '../telemetry/logger.ts';
import { expired, revoked, type Client, type Refusal } from './accept/identify.ts';
import { isForEveryClient, isGatewayCall } from './accept/rights.ts';
import { lingerMs, type Binding } from './build/binding.ts';
import { Jobs } from './build/jobs.ts';
import { Budget } from './calls/budget.ts';
import { Call } from './calls/call.ts';
import { relay } from './calls/relay.ts';
import { limits } from './limits.ts';
import type { Services } from './services.ts';
import { serveDiskUsage, servePrune } from './whole-pool/disk.ts';
import { serveContent, serveHistory, serveHistoryUpdate } from './whole-pool/history.ts';

/** One client's connection. Sorts its calls into those of a build, those for the whole pool, and those we answer. */
export class Connection {
  readonly #session: Session;
  readonly #client: Client;
  readonly #services: Services;
  readonly #jobs: Jobs;
  readonly #calls = new Set<Call>();
  /** Calls that follow the history, and would never end by themselves. */
  readonly #watchers = new Set<Call>();
  #draining = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(session: Session, client: Client, services: Services) {
    [this.#session, this.#client, this.#services] = [session, client, services];
    this.#jobs = new Jobs(client, services);
    const budget = new Budget(services.held);
    session.on('stream', (stream, headers) => this.#take(new Call(stream, headers, budget)));
    session.once('close', () => {
      clearTimeout(this.#idle);
      this.#jobs.close();
    });
    this.#timeIdleness();
  }

  /** Closes once the client has no more use for it. Not with GOAWAY now: a build's next call would go elsewhere. */
  drain(): void {
    if (this.#draining) return;
    this.#draining = true;
    this.#timeIdleness();
  }

  #take(call: Call): void {
    if (this.#calls.size >= limits.callsPerConnection) {
      const message = `this connection has ${limits.callsPerConnection} calls open, which is the limit. Build fewer targets at once.`;
      return call.fail(new GrpcError(Code.resourceExhausted, message));
    }
    this.#calls.add(call);
    this.#timeIdleness();
    call.onOver(() => {
      this.#calls.delete(call);
      this.#watchers.delete(call);
      this.#timeIdleness();
    });
    this.#serve(call).catch((error: unknown) => {
      if (call.over.aborted) return;
      if (error instanceof GrpcError) return call.fail(error);
      this.#services.log.error('call failed', { method: call.method.slice(0, 128), error: messageOf(error) });
      call.fail(new GrpcError(Code.internal, `the router failed: ${messageOf(error)}`));
    });
  }

  async #serve(call: Call): Promise<void> {
    if (call.method === Method.solve) return this.#jobs.solve(call, this.#lapse());
    if (call.method === Method.session) return this.#jobs.session(call);
    if (isGatewayCall(call.method)) return this.#jobs.gateway(call);

    // A build that runs may finish, whatever has happened to its certificate since.
    const lapse = this.#jobs.binding ? undefined : this.#lapse();
    if (lapse) throw lapse;
    const { fleet } = this.#services;
    switch (call.method) {
      case Method.status:
        return this.#jobs.status(call);
      case Method.listWorkers:
        return this.#describe(call, 'workers');
      case Method.info:
        return this.#describe(call, 'info');
      case Method.diskUsage:
        return serveDiskUsage(call, fleet);
      case Method.prune:
        this.#requireAdmin('pruning');
        return servePrune(call, fleet, ({ name }) => this.#services.remoteCache.background.admitPrune(call, name));
      case Method.listenHistory:
        return this.#history(call);
      case Method.updateHistory:
        return this.#updateHistory(call);
      case Method.contentInfo:
      case Method.contentRead:
        return serveContent(call, fleet, this.#jobs.binding?.seated?.link);
      case Method.exportTraces:
        // Traces describe a build. With none, they are not worth waking a builder for.
        return this.#jobs.binding?.seated ? this.#relay(call, this.#jobs.binding) : call.reply(emptyMessage);
      default:
        if (!isForEveryClient(call.method)) this.#requireAdmin(`the call ${JSON.stringify(call.method.slice(0, 128))}`);
        return this.#relay(call, this.#jobs.anyBuilder());
    }
  }

  async #relay(call: Call, binding: Binding): Promise<void> {
    binding.keepFor(call);
    relay(call, (await binding.seat).link);
  }

  /** From memory: clients ask this before they name their repo, and also just to see whether the pool is there. */
  async #describe(call: Call, what: 'workers' | 'info'): Promise<void> {
    const hasFilter = (await call.request()).length > 0;
    const answer = hasFilter ? undefined : this.#services.fleet.introduction()?.[what];
    return answer ? call.reply(answer) : this.#relay(call, this.#jobs.anyBuilder());
  }

  async #history(call: Call): Promise<void> {
    const request = decode(HistoryRequestSchema, await call.request());
    const own = this.#jobs.bindingOf(request.ref);
    if (own && request.earlyExit) return this.#relay(call, own);
    if (!request.earlyExit) this.#watchers.add(call);
    this.#timeIdleness();
    return serveHistory(call, request, this.#services.fleet);
  }

  async #updateHistory(call: Call): Promise<void> {
    const request = decode(UpdateHistoryRequestSchema, await call.request());
    // Reading a build's trace finalizes its record first.
    if (request.delete || !request.finalize) this.#requireAdmin('editing the build history');
    return serveHistoryUpdate(call, request.ref, this.#services.fleet);
  }

  /** The certificate was good when the connection opened, which may be long ago. */
  #lapse(): Refusal | undefined {
    const client = this.#client;
    const tooOld = client.expiresAt <= Date.now() && !this.#jobs.binding;
    const refusal = this.#services.config().roleOf(client) ? tooOld && expired(client) : revoked(client);
    if (refusal) this.#services.refused(client, refusal);
    return refusal || undefined;
  }

  #requireAdmin(action: string): void {
    const { roleOf, howToBeAdmin } = this.#services.config();
    if (roleOf(this.#client) === 'admin') return;
    const who = JSON.stringify(this.#client.name);
    throw new GrpcError(
      Code.permissionDenied,
      `${action} needs the admin role, which ${who} lacks. To get it, ${howToBeAdmin}.`,
    );
  }

  #timeIdleness(): void {
    clearTimeout(this.#idle);
    if (this.#session.closed || this.#calls.size > (this.#draining ? this.#watchers.size : 0)) return;
    this.#idle = setTimeout(() => this.#session.close(), this.#draining ? lingerMs : limits.idleMs);
  }
}
