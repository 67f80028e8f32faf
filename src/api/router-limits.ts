const MiB = 2 ** 20;

/** What one client, honest or not, can make a router hold. docs/routing.md lists them for users. */
export const limits = {
  handshakeMs: 10_000,
  /** Connections that have not yet shown a good certificate. The oldest makes way for a new one. */
  strangers: 1024,
  /** A whole CI system may share one certificate. */
  connectionsPerClient: 2000,
  connections: 4000,
  /** A bake has about four open for each target. */
  callsPerConnection: 8192,
  /** Request bytes that wait for a builder. Only what a connection holds beyond its allowance counts for the router. */
  heldBytes: { allowance: MiB / 16, connection: 48 * MiB, router: 128 * MiB },
  /** What a client may send ahead of its builder. A call's window fills a fast link with a long round trip. */
  inFlight: { streamWindow: 8 * MiB, connectionWindow: 64 * MiB, headerBytes: MiB / 16 },
  /** The same inside a session, whose calls a builder makes. */
  inSession: { streamWindow: 8 * MiB, connectionWindow: 16 * MiB, headerBytes: MiB / 4 },
  /** The requests that are kept of a build, to repeat them on another builder. */
  replay: { calls: 4096, bytes: 16 * MiB },
  /** For the whole of a request that the router has to read. */
  requestMs: 120_000,
  /** For the Solve that a call belongs to, or the session that a Solve names. The daemon itself waits 6 s. */
  solveMs: 10_000,
  /** A connection with no call is closed. Clients dial again unasked. */
  idleMs: 600_000,
  /** Builds that wait at one router. */
  queue: 2000,
} as const;
