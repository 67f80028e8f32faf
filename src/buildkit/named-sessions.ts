/** Which sessions a daemon will call on for a build. */
import { sourcesIn } from './llb.ts';
import type { SolveRequest } from './messages.ts';

/** A daemon ignores whatever comes before a colon. */
const idOf = (name: string): string => name.slice(name.indexOf(':') + 1) || name;

const distinct = (names: (string | undefined)[]): string[] => [
  ...new Set(names.flatMap((name) => (name ? idOf(name) : []))),
];

/** In these a bake offers the directories that several of its targets build. */
export const sharedSessionsIn = (options: Record<string, string>): string[] =>
  distinct(Object.keys(options).map((name) => (name.startsWith('local-sessionid:') ? options[name] : undefined)));

export const sessionsOf = ({ session, sourcePolicySession, frontendAttrs }: SolveRequest): string[] => [
  ...new Set([...distinct([session, sourcePolicySession]), ...sharedSessionsIn(frontendAttrs)]),
];

/** Those of a definition's sources. Some may be of other builds, whose results it starts from. */
export const sessionsIn = (definition: Uint8Array): string[] =>
  distinct(sourcesIn(definition).flatMap(({ attrs }) => [attrs['local.session'], attrs['oci.session']]));
