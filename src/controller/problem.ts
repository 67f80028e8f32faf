import { progressReasons, type Reason } from '../api/conditions.ts';
import { messageOf } from '../telemetry/logger.ts';

/** Something between a resource and its spec. The message says what happened, to what, and what to do. */
export interface Problem {
  reason: Reason;
  message: string;
}

export const progressing = (message: string): Problem => ({ reason: 'Progressing', message });

export const needsPerson = ({ reason }: Problem): boolean => !progressReasons.some((progress) => progress === reason);

/** Ends a pass at an object that cannot be written, since the steps after it build on that object. */
export class Blocked extends Error {
  readonly problem: Problem;

  constructor(problem: Problem, options?: ErrorOptions) {
    super(problem.message, options);
    this.problem = problem;
  }
}

export const problemOf = (error: unknown): Problem =>
  error instanceof Blocked ? error.problem : { reason: 'Retrying', message: messageOf(error) };
