/** The repos of a client that does not have them all. */
import { matchesAny } from '../api/patterns.ts';
import { keyOfNamespace } from './namespace.ts';

/** A key has to satisfy both. */
export interface Scope {
  patterns?: readonly string[];
  /** A job's own repo. */
  repo?: string;
}

/** It is nobody's repo, so every client may try the pool under it. */
export const doctorKey = 'bkpool-doctor';

export const scopeOf = (patterns?: readonly string[], repo?: string): Scope | undefined =>
  (patterns ?? repo) === undefined ? undefined : { patterns, repo };

export function isInScope(scope: Scope | undefined, key: string): boolean {
  if (!scope || key === doctorKey) return true;
  const { patterns, repo } = scope;
  return (!repo || `${key}/`.startsWith(`${repo}/`)) && (!patterns || matchesAny(patterns, key));
}

/** For a cache mount's namespace, or an id that begins with one. */
export function ownsNamespace(scope: Scope, namespace: string): boolean {
  const key = keyOfNamespace(namespace.split('/', 1)[0] ?? '');
  return key !== undefined && isInScope(scope, key);
}

/** Completes "this client may build only …". */
export function describeScope({ patterns = [], repo }: Scope): string {
  const listed = patterns.slice(0, 5).join(', ') + (patterns.length > 5 ? ' and more' : '');
  if (!repo) return listed;
  return `${repo} and the keys below it${listed && `, as far as they match ${listed}`}`;
}
