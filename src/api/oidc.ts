/** Which tokens a client admits. The same in a BuildkitClient and in a standalone router's file. */
import { createPublicKey, type JsonWebKey } from 'node:crypto';
import { z } from 'zod';
import type { Fault } from './faults.ts';
import { patternsSchema } from './patterns.ts';
import { admission, type AdmissionRule } from './schema.ts';

const maxClaims = 16;
const maxKeySetBytes = 16_384;

/** What a job's certificate lasts, unless its client asks for less. */
export const jobLifetime = '1h';

export const issuerSchema = z
  .string()
  .max(256)
  .regex(/^https:\/\/[^\s/@?#*\\]+(\/[^\s?#*]*)?$/, "must be the https URL in the tokens' iss claim, with no pattern");

/** Anybody can have these sign a token, for any audience. Each claim here names the owner, after the text beside it. */
const publicIssuers: Record<string, { byId: string; claims: Record<string, string> }> = {
  'https://token.actions.githubusercontent.com': {
    byId: 'repository_owner_id or repository_id',
    claims: {
      ...{ repository_owner_id: '', repository_id: '', enterprise_id: '' },
      ...{ repository_owner: '', repository: '', enterprise: '', workflow_ref: '', sub: 'repo:' },
    },
  },
  'https://gitlab.com': {
    byId: 'namespace_id or project_id',
    claims: {
      ...{ namespace_id: '', project_id: '', job_namespace_id: '', job_project_id: '' },
      ...{ namespace_path: '', project_path: '', job_namespace_path: '', job_project_path: '', sub: 'project_path:' },
    },
  },
};

/** A pattern whose first name has no star. */
const namingOwner = (prefix: string): string => `^${prefix}[^*/]+(/|$)`;

const admitsAnyRepo = (issuer: string, byId: string): string =>
  `would admit any repo of ${issuer}, where anybody can make one. Add ${byId}, without a *`;

const ownerRules = Object.entries(publicIssuers).map(([issuer, { byId, claims }]): AdmissionRule => {
  const ways = Object.entries(claims).map(
    ([name, prefix]) =>
      `('${name}' in self.claims && self.claims['${name}'].all(p, p.matches('${namingOwner(prefix)}')))`,
  );
  return {
    rule: [`self.issuer != '${issuer}'`, ...ways].join(' || '),
    fieldPath: '.claims',
    message: admitsAnyRepo(issuer, byId),
  };
});

export const oidcFields = {
  issuer: issuerSchema.describe("The tokens' `iss`, letter for letter."),
  audience: z.string().min(1).max(256).describe("Must be among the tokens' `aud`. Use the pool's host name."),
  claims: z
    .record(z.string().min(1).max(128), patternsSchema)
    .meta({ minProperties: 1, maxProperties: maxClaims })
    .describe(
      'Each must match one of its patterns. A name that begins with `/` is a JSON pointer to a claim inside another.',
    ),
  repo: z
    .string()
    .max(256)
    .regex(
      /^([^\s{}*:@]|:[0-9]|\{[^\s{}]+\})*([^\s{}*:@/]|\{[^\s{}]+\})$/,
      'must be a key with claims in braces, such as github.com/{repository}',
    )
    .optional()
    .describe("The job's own repo, such as `github.com/{repository}`. It may build only that key and those below it."),
  jwks: z
    .unknown()
    .meta({ 'x-kubernetes-preserve-unknown-fields': true })
    .optional()
    .describe("The issuer's public keys, as a JSON Web Key Set or its text. With these, the issuer is never called."),
};

const admitsAnyToken =
  'would admit every token of this issuer. Add a claim that tells your jobs from others, such as sub';

export const oidcRules = admission(...ownerRules, {
  rule: "self.claims.exists(name, name != 'iss' && name != 'aud' && self.claims[name].all(p, p != '*'))",
  fieldPath: '.claims',
  message: admitsAnyToken,
});

type Oidc = z.output<z.ZodObject<typeof oidcFields>>;

export interface KeySet {
  keys: JsonWebKey[];
}

/** Gives a clause, where these are not public keys. */
function readKeySet(jwks: unknown): KeySet | string {
  const text = typeof jwks === 'string' ? jwks : JSON.stringify(jwks);
  if (text.length > maxKeySetBytes) return 'is over the limit of 16 KiB';
  try {
    const { keys } = JSON.parse(text) as KeySet;
    if (keys.some((key) => 'd' in key || 'k' in key)) return "holds a secret key. Give only the issuer's public keys";
    for (const key of keys) createPublicKey({ key, format: 'jwk' });
    if (keys.length > 0) return { keys };
  } catch {
    // Reported below, as for a set with no key.
  }
  return 'must be a JSON Web Key Set, as the issuer serves it: {"keys": [{"kty": …}]}';
}

/** A client's `oidc` as routers use it, with the PEM of the issuer's CA in place of its source. */
export type TokenRule = Omit<Oidc, 'jwks'> & { jwks?: KeySet; ca?: string };

/** For an `oidc` that has no fault. */
export const tokenRuleOf = ({ issuer, audience, claims, repo, jwks }: Oidc, ca: string | undefined): TokenRule => ({
  ...{ issuer, audience, claims, repo, ca },
  jwks: jwks === undefined ? undefined : (readKeySet(jwks) as KeySet),
});

/** `ca` names the field that gives the issuer's CA. */
export function faultsOfOidc(oidc: Oidc & Record<string, unknown>, ca: string): Fault[] {
  const keys = oidc.jwks === undefined ? undefined : readKeySet(oidc.jwks);
  const faults = {
    claims: faultOfClaims(oidc),
    jwks: typeof keys === 'string' && keys,
    [ca]: keys && oidc[ca] && 'has no use beside jwks, with which the issuer is never called. Remove one of them',
  };
  return Object.entries(faults).flatMap(([field, what]) => (typeof what === 'string' ? { field: [field], what } : []));
}

function faultOfClaims({ issuer, claims }: Oidc): string | undefined {
  const listed = Object.entries(claims);
  if (listed.length > maxClaims) return `may list up to ${maxClaims} claims`;
  const everyPattern = (name: string, form: string): boolean =>
    claims[name]?.every((pattern) => new RegExp(form).test(pattern)) === true;

  const known = publicIssuers[issuer];
  const namesOwner = ([name, prefix]: [string, string]): boolean => everyPattern(name, namingOwner(prefix));
  if (known && !Object.entries(known.claims).some(namesOwner)) return admitsAnyRepo(issuer, known.byId);
  const tellsJobsApart = ([name]: [string, unknown]): boolean =>
    !/^\/?(iss|aud)$/.test(name) && everyPattern(name, '[^*]');
  return listed.some(tellsJobsApart) ? undefined : admitsAnyToken;
}
