import type { Client, Rights } from '../api/router-config.ts';
import { Code, GrpcError, Method } from '../buildkit/grpc.ts';
import { refusalOf } from '../buildkit/grpc-check.ts';
import type { Session } from '../buildkit/http2/session.ts';
import type { Link } from '../buildkit/link.ts';
import { decode, emptyMessage, HistoryRequestSchema, UpdateHistoryRequestSchema } from '../buildkit/messages.ts';
import { scopeOf } from '../repo-key/scope.ts';
import { messageOf, type Logger } from '../telemetry/logger.ts';
import type { Gatekeeper } from './accept/gatekeeper.ts';
import { concernsAllRepos, isForEveryClient, isGatewayCall } from './accept/rights.ts';
import type { Budget } from './calls/budget.ts';
import { Call } from './calls/call.ts';
import { OpenCalls } from './calls/open-calls.ts';
import { relay } from './calls/relay.ts';
import type { Daemon } from './fleet/daemon.ts';
import { oldestInfo, workersOf } from './fleet/first-answers.ts';
import type { Jobs, Origin } from './jobs/jobs.ts';
import type { SharedSlot } from './jobs/shared-slot.ts';
import { openTo, type BuilderGroup } from './placement/group.ts';
import type { Sessions } from './sessions/sessions.ts';
import { serveDiskUsage, servePrune } from './whole-pool/disk.ts';
import { replayStatus, serveContent, serveHistory, serveHistoryUpdate } from './whole-pool/history.ts';
import type { Sight } from './whole-pool/sight.ts';

interface Parts {
  gatekeeper: Gatekeeper;
  budget: Budget;
  jobs: Jobs;
  sessions: Sessions;
  groups: () => BuilderGroup[];
  /** The client's, when it connected. */
  rights: Rights;
  beforePrune: (daemon: Daemon, over: AbortSignal) => Promise<unknown>;
  log: Logger;
}

const tracesTimeoutMs = 10_000;

/** One client's connection. Sorts its calls into those of a build, those for the whole pool, and those we answer. */
export class Connection {
  readonly #origin: Origin;
  readonly #parts: Parts;
  readonly #calls: OpenCalls;

  constructor(session: Session, client: Client, parts: Parts) {
    const { jobs, budget, gatekeeper } = (this.#parts = parts);
    let { rights } = parts;
    const carried = new WeakSet<Call>();
    const owner = JSON.stringify([client.name, client.uris]);
    const origin: Origin = (this.#origin = {
      client,
      owner,
      rights: () => (rights = gatekeeper.rightsOf(client) ?? rights),
      hasGreeted: false,
      carries: (call) => carried.has(call),
    });
    this.#calls = new OpenCalls(session, {
      exist: () => jobs.clientHasJobs(origin),
      complete: () => jobs.callsOfCompleteJobs(origin),
    });
    session.on('stream', (stream, headers) => {
      const refusal = refusalOf(headers);
      if (refusal) return stream.end(refusal);
      const call = new Call(stream, headers, budget);
      carried.add(call);
      this.#take(call);
    });
    session.once('close', () => jobs.disconnected(origin));
  }

  drain(): void {
    this.#calls.drain();
  }

  #take(call: Call): void {
    this.#serve(call).catch((error: unknown) => {
      if (call.over.aborted) return;
      if (error instanceof GrpcError) return call.fail(error);
      this.#parts.log.error('call failed', { method: call.method.slice(0, 128), error: messageOf(error) });
      call.fail(new GrpcError(Code.internal, `the router failed: ${messageOf(error)}`));
    });
  }

  async #serve(call: Call): Promise<void> {
    const { gatekeeper, jobs, sessions } = this.#parts;
    const [origin, { client, owner }] = [this.#origin, this.#origin];
    this.#calls.add(call);
    if (call.method === Method.solve) {
      return jobs.solve(call, origin, (hasBegun) => {
        if (!hasBegun) this.#calls.countRun();
        return gatekeeper.lapseOf(client, { hasBegun });
      });
    }
    if (call.method === Method.session) return sessions.accept(call, owner);
    if (isGatewayCall(call.method)) return jobs.gateway(call, origin);

    // A build that runs may finish, whatever has happened to its certificate since.
    const lapse = jobs.connectionHasJobs(origin) ? undefined : gatekeeper.lapseOf(client, { hasBegun: false });
    if (lapse) throw lapse;
    return this.#serveBesideBuilds(call);
  }

  /** All that is the whole pool to this client. */
  readonly #groups = (): BuilderGroup[] => {
    const { trust } = this.#origin.rights();
    return this.#parts.groups().filter((group) => group.trust === trust);
  };

  readonly #sight: Sight = {
    daemons: () => this.#groups().flatMap(({ fleet }) => fleet.daemons),
    scope: () => scopeOf(this.#origin.rights().repos, this.#origin.client.job?.repo),
  };

  async #serveBesideBuilds(call: Call): Promise<void> {
    const { gatekeeper, jobs, beforePrune } = this.#parts;
    const origin = this.#origin;
    switch (call.method) {
      case Method.status:
        return jobs.status(call, origin, (ref, isOwn) => replayStatus(call, ref, this.#sight, isOwn));
      case Method.listWorkers:
        origin.hasGreeted = true;
        return this.#describe(call, workersOf);
      case Method.info:
        return this.#describe(call, (groups) => oldestInfo(groups)?.info);
      case Method.diskUsage:
        return serveDiskUsage(call, this.#sight);
      case Method.prune:
        gatekeeper.requireAdmin(origin.client, 'pruning');
        return servePrune(
          call,
          () => this.#groups().map(({ fleet }) => fleet),
          (daemon) => beforePrune(daemon, call.over),
        );
      case Method.listenHistory:
        return this.#history(call);
      case Method.updateHistory:
        return this.#updateHistory(call);
      case Method.contentInfo:
      case Method.contentRead:
        return this.#content(call);
      case Method.exportTraces:
        return this.#exportTraces(call);
      default:
        return this.#passOn(call);
    }
  }

  #passOn(call: Call): Promise<void> {
    const [{ gatekeeper, jobs }, { client }] = [this.#parts, this.#origin];
    const action = `the call ${JSON.stringify(call.method.slice(0, 128))}`;
    if (!isForEveryClient(call.method)) gatekeeper.requireAdmin(client, action);
    if (concernsAllRepos(call.method)) gatekeeper.requireAllRepos(client, action);
    return this.#relay(call, jobs.anyBuilder(this.#origin));
  }

  async #relay(call: Call, shared: SharedSlot): Promise<void> {
    call.onOver(shared.hold());
    relay(call, (await shared.ready).link);
  }

  /** From memory: clients ask this before they name their repo, and also just to see whether the pool is there. */
  async #describe(call: Call, recall: (groups: BuilderGroup[]) => Uint8Array | undefined): Promise<void> {
    const { groups, jobs } = this.#parts;
    const hasFilter = (await call.request()).length > 0;
    const answer = hasFilter ? undefined : recall(openTo(this.#origin.rights().trust, groups()));
    return answer ? call.reply(answer) : this.#relay(call, jobs.anyBuilder(this.#origin));
  }

  async #history(call: Call): Promise<void> {
    const request = decode(HistoryRequestSchema, await call.request());
    const [own] = request.ref && request.earlyExit ? this.#parts.jobs.slotsOf(this.#origin, request.ref) : [];
    if (own) return this.#relay(call, own);
    if (!request.earlyExit) this.#calls.markEndless(call);
    return serveHistory(call, request, this.#sight);
  }

  async #updateHistory(call: Call): Promise<void> {
    const { gatekeeper } = this.#parts;
    const request = decode(UpdateHistoryRequestSchema, await call.request());
    // Reading a build's trace finalizes its record first.
    if (request.delete || !request.finalize) gatekeeper.requireAdmin(this.#origin.client, 'editing the build history');
    return serveHistoryUpdate(call, request.ref, this.#sight);
  }

  async #content(call: Call): Promise<void> {
    const links = new Map<string, Link>();
    for (const shared of this.#parts.jobs.slotsOf(this.#origin)) {
      if (!shared.live || links.has(shared.live.daemon.name)) continue;
      links.set(shared.live.daemon.name, shared.live.link);
      call.onOver(shared.hold());
    }
    return serveContent(call, this.#sight, [...links.values()]);
  }

  /** They describe a build, so they go to the latest one's builder. They are not worth a wait, or waking a builder. */
  async #exportTraces(call: Call): Promise<void> {
    const request = await call.request();
    const [shared] = this.#parts.jobs.slotsOf(this.#origin);
    call.reply(emptyMessage);
    await shared?.live?.link
      .unary(call.method, request, { signal: AbortSignal.timeout(tracesTimeoutMs) })
      .finally(shared.hold());
  }
}
