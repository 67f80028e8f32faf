import { limits } from '../../api/router-limits.ts';
import { Code, GrpcError, Method } from '../../buildkit/grpc.ts';
import type { Session } from '../../buildkit/http2/session.ts';
import type { Call } from './call.ts';

/** What a connection's calls cannot tell about the builds that they belong to. */
export interface Builds {
  /** Whether the client has any at this router, on whichever connection. */
  exist: () => boolean;
  /** The Solve, Status and Session calls of those that will open no more calls. */
  complete: () => Call[];
}

/** After its last call a client may still fetch provenance, send traces, or start a bake's next target. */
const leaveAfterMs = 5000;
const lookEveryMs = 100;
const ofBuilds = new Set<string>([Method.solve, Method.status, Method.session]);

/** The open calls of one connection, and so when that may be closed. */
export class OpenCalls {
  readonly #session: Session;
  readonly #builds: Builds;
  readonly #calls = new Set<Call>();
  /** Those that would never end by themselves. */
  readonly #endless = new WeakSet<Call>();
  #runs = 0;
  #draining = false;
  #idle: NodeJS.Timeout | undefined;
  #looking: NodeJS.Timeout | undefined;
  #neededAt = 0;
  #keepsBuilding = false;

  constructor(session: Session, builds: Builds) {
    [this.#session, this.#builds] = [session, builds];
    session.once('close', () => {
      clearTimeout(this.#idle);
      clearInterval(this.#looking);
    });
    this.#timeIdleness();
  }

  /** Throws if there are too many. */
  add(call: Call): void {
    if (this.#calls.size >= limits.callsPerConnection) {
      const message = `this connection has ${limits.callsPerConnection} calls open, which is the limit. Build fewer targets at once.`;
      throw new GrpcError(Code.resourceExhausted, message);
    }
    this.#calls.add(call);
    this.#timeIdleness();
    call.onOver(() => {
      this.#calls.delete(call);
      this.#timeIdleness();
    });
  }

  markEndless(call: Call): void {
    this.#endless.add(call);
  }

  /** The client has begun a build that is no part of an earlier one's run. */
  countRun(): void {
    this.#keepsBuilding ||= this.#draining && this.#runs > 0;
    this.#runs += 1;
  }

  /** Closes the connection once the client has no more use for it. */
  drain(): void {
    if (this.#draining || this.#session.closed) return;
    [this.#draining, this.#neededAt] = [true, Date.now()];
    this.#looking = setInterval(() => this.#tryToLeave(), lookEveryMs);
  }

  #tryToLeave(): void {
    const calls = [...this.#calls].filter((call) => !this.#endless.has(call));
    const sessionsAreNeeded = (): boolean => calls.length > 0 && this.#builds.exist();
    if (calls.some(({ method }) => method !== Method.session) || sessionsAreNeeded()) this.#neededAt = Date.now();
    if (Date.now() - this.#neededAt > leaveAfterMs) return this.#session.close();
    if (!this.#keepsBuilding) return;

    // A build service may never be idle. GOAWAY sends its next calls to another router, so none may be a begun build's.
    const complete = new Set(this.#builds.complete());
    if (calls.every((call) => complete.has(call) || !ofBuilds.has(call.method))) this.#session.goAway();
  }

  #timeIdleness(): void {
    clearTimeout(this.#idle);
    this.#neededAt = Date.now();
    if (this.#session.closed || this.#calls.size > 0) return;
    this.#idle = setTimeout(() => this.#session.close(), limits.idleMs);
  }
}
