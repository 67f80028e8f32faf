/** Which client a token's claims fit. Nothing here knows whether the token is genuine. */
import { matchesAny } from '../../api/patterns.ts';
import type { TokenClient } from '../../api/router-config.ts';
import { isValidKey } from '../../repo-key/index.ts';
import { quote } from './denial.ts';

export type Claims = Record<string, unknown>;

export interface Fit {
  client: TokenClient;
  /** A clause for each thing that keeps the client from admitting the token. */
  faults: string[];
  repo?: string;
}

const maxNamed = 3;

/** Best first: those that admit the token, trusted ones before others and then by name. The rest follow, closest first. */
export function rank(clients: TokenClient[], claims: Claims): Fit[] {
  const order = (a: string, b: string): number => Number(a > b) - Number(a < b);
  return clients
    .map((client) => fit(client, claims))
    .sort(
      ({ client: a, faults: ofA }, { client: b, faults: ofB }) =>
        ofA.length - ofB.length || order(a.trust, b.trust) || order(a.name, b.name) || order(a.fullName, b.fullName),
    );
}

/** It quotes the token's values but no pattern: anybody with an account at a public issuer can get this answer. */
export function describeMisfits(fits: Fit[]): string {
  const lines = fits.slice(0, maxNamed).map(({ client, faults }) => `  ${client.fullName}: ${faults.join('; ')}`);
  const more = fits.length > maxNamed ? [`  and ${fits.length - maxNamed} more, which fit no better`] : [];
  return ["no client admits this token. Compare it with each client's oidc.claims:", ...lines, ...more].join('\n');
}

function fit(client: TokenClient, claims: Claims): Fit {
  const faults = Object.entries(client.oidc.claims).flatMap(([name, patterns]) => {
    const value = claimIn(claims, name);
    if ([value].flat().some((each) => isScalar(each) && matchesAny(patterns, String(each)))) return [];
    return value === undefined
      ? `the token has no claim ${name}`
      : `the claim ${name} is ${quote(value)}, which does not match`;
  });
  if (faults.length > 0 || !client.oidc.repo) return { client, faults };
  return { client, ...repoOf(client.oidc.repo, claims, client.repos) };
}

function repoOf(template: string, claims: Claims, allowed?: string[]): Pick<Fit, 'repo' | 'faults'> {
  const faults: string[] = [];
  const fill = (_: string, name: string): string => {
    const value = claimIn(claims, name);
    // With nothing in its place, the key would lie above those of other repos.
    if (!isScalar(value) || value === '') faults.push(`the token has no claim ${name}, which oidc.repo needs`);
    return String(value);
  };
  // As the key of a git remote is.
  const repo = template
    .replace(/\.git$/, '')
    .replace(/\{([^{}]+)\}/g, fill)
    .toLowerCase();
  if (faults.length > 0) return { faults };
  if (!isValidKey(repo)) return { faults: ['oidc.repo gives a key that is too long, or holds control characters'] };
  // A pattern such as `repo/*` leaves the job the keys below its repo.
  const hasAny = !allowed || matchesAny(allowed, repo) || allowed.some((pattern) => pattern.startsWith(`${repo}/`));
  return hasAny ? { repo, faults } : { faults: [`the job's repo ${quote(repo)} is not among the client's repos`] };
}

const isScalar = (value: unknown): value is string | number | boolean =>
  ['string', 'number', 'boolean'].includes(typeof value);

/** A name that begins with a slash is a JSON pointer, since a claim's own name may hold dots. */
function claimIn(claims: Claims, name: string): unknown {
  const unescape = (step: string): string => step.replaceAll('~1', '/').replaceAll('~0', '~');
  const steps = name.startsWith('/') ? name.slice(1).split('/').map(unescape) : [name];
  return steps.reduce<unknown>(
    (value, step) =>
      typeof value === 'object' && value && Object.hasOwn(value, step) ? (value as Claims)[step] : undefined,
    claims,
  );
}
