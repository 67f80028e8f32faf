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
  /** Builds that wait at one router: for each group's builders, and behind each client's `maxBuilds`. */
  queue: 2000,
} as const;

/** What strangers can make a router's token port do. docs/tokens.md lists them for users. */
export const tokenLimits = {
  /** From accepting a connection to the end of its one request. */
  requestMs: 20_000,
  /** The oldest from the busiest address makes way for a new one. */
  connections: 512,
  headerBytes: 16 * 1024,
  bodyBytes: 16 * 1024,
  /** New connections in each window. Past its share, an address is told so as often again, and then gets no answer. */
  rate: { windowMs: 10_000, perAddress: 500, inAll: 3000 },
  heapMiB: 64,
  /** For each of an issuer's two documents. */
  issuer: { timeoutMs: 5000, bytes: MiB / 4 },
  /** An issuer's keys are read this often, and for a token that they do not fit, but never without this pause. */
  keys: { refreshMs: 300_000, pauseMs: 5000, keepMs: 24 * 3_600_000 },
} as const;
