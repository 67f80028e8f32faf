const statuses = {
  'bad-request': 400,
  'bad-token': 401,
  'not-admitted': 403,
  'not-found': 404,
  'not-post': 405,
  'too-large': 413,
  'too-many': 429,
  'issuer-unavailable': 503,
} as const;

/** `dropped`: the connection was closed with no answer. */
export type Outcome = 'issued' | 'dropped' | keyof typeof statuses;
export const outcomes = ['issued', 'dropped', ...Object.keys(statuses)] as Outcome[];

/** Why a request gets no certificate. The message goes to a stranger, and never holds the token. */
export class Denial extends Error {
  readonly outcome: keyof typeof statuses;

  constructor(outcome: keyof typeof statuses, message: string) {
    super(message);
    this.outcome = outcome;
  }

  get status(): number {
    return statuses[this.outcome];
  }
}

/** For what a token says, which may be anything, of any length. */
export function quote(value: unknown): string {
  const text = JSON.stringify(value) ?? 'missing';
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}
