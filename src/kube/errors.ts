export interface Status {
  code?: number;
  reason?: string;
  message?: string;
}

/** The API server answered, and refused. A request that got no answer fails with a plain Error. */
export class KubeError extends Error {
  override readonly name = 'KubeError';
  readonly code: number;
  /** Such as NotFound, AlreadyExists, Conflict, Forbidden or Invalid. */
  readonly reason: string;

  constructor({ code = 500, reason = '', message }: Status) {
    super(message ?? `the Kubernetes API answered ${code}`);
    this.code = code;
    this.reason = reason;
  }
}

const hasCode =
  (code: number) =>
  (error: unknown): boolean =>
    error instanceof KubeError && error.code === code;

export const isUnauthorized = hasCode(401);
export const isForbidden = hasCode(403);
export const isNotFound = hasCode(404);
/** The object already exists, or has changed since it was read. */
export const isConflict = hasCode(409);
/** The resource version is too old to watch from. */
export const isGone = hasCode(410);
