import type { TokenRule } from '../../api/oidc.ts';
import type { TokenClient } from '../../api/router-config.ts';
import { Denial, quote } from './denial.ts';
import type { ReadKeys } from './discovery.ts';
import { IssuerKeys } from './issuer-keys.ts';
import type { Log } from './messages.ts';
import { describeMisfits, rank, type Fit } from './rules.ts';
import { readToken, verifierOf, type TokenClaims, type Verifier } from './token.ts';

export interface Admitted {
  client: TokenClient;
  subject: string;
  repo?: string;
}

interface Keys {
  verifies: Verifier;
  close?: () => void;
}

/** A client that brings its own keys or CA vouches for tokens to itself alone, whichever issuer it names. */
const sourceOf = ({ issuer, ca, jwks }: TokenRule): string => JSON.stringify([issuer, ca, jwks]);

/** Finds the client that a token is good for. */
export class Admission {
  readonly #readKeys: ReadKeys;
  readonly #log: Log;
  #sources = new Map<string, Keys>();
  #keysOf = new Map<TokenClient, Keys>();

  constructor(readKeys: ReadKeys, log: Log) {
    [this.#readKeys, this.#log] = [readKeys, log];
  }

  configure(clients: TokenClient[]): void {
    const [before, sources] = [this.#sources, new Map<string, Keys>()];
    const keysFor = (rule: TokenRule): Keys => {
      const source = sourceOf(rule);
      const keys = sources.get(source) ?? before.get(source) ?? this.#newKeys(rule);
      sources.set(source, keys);
      return keys;
    };
    [this.#keysOf, this.#sources] = [new Map(clients.map((client) => [client, keysFor(client.oidc)])), sources];
    for (const [source, keys] of before) if (!sources.has(source)) keys.close?.();
  }

  /** `wanted` is the full name of the only client that will do. Throws a `Denial`. */
  async admit(token: string, wanted?: string): Promise<Admitted> {
    const [claims, keysOf] = [readToken(token, Date.now()), this.#keysOf];
    const fits = rank(addressedBy(claims, [...keysOf.keys()]), claims);
    const isWanted = ({ client }: Fit): boolean => wanted === undefined || client.fullName === wanted;
    const admits = (fit: Fit): boolean => isWanted(fit) && fit.faults.length === 0;

    // If a client's keys cannot be read, the next is not tried: a release must not be built as a pull request instead.
    const refuted = new Set<Keys>();
    for (const fit of [...fits.filter(isWanted), ...fits]) {
      const keys = keysOf.get(fit.client);
      if (!keys || refuted.has(keys)) continue;
      if (await keys.verifies(token)) {
        if (admits(fit)) return { client: fit.client, subject: claims.sub, repo: fit.repo };
        const misfits = fits.filter((other) => isWanted(other) && keysOf.get(other.client) === keys);
        throw notAdmitted(misfits, claims, wanted);
      }
      refuted.add(keys);
    }
    throw new Denial('bad-token', `the token is not signed by a key of ${quote(claims.iss)}.`);
  }

  #newKeys(rule: TokenRule): Keys {
    if (rule.jwks) return { verifies: verifierOf(rule.jwks) };
    return new IssuerKeys(rule.issuer, () => this.#readKeys(rule), this.#log);
  }
}

/** The clients of the token's issuer and audience. No other issuer is ever called. */
function addressedBy({ iss, aud }: TokenClaims, clients: TokenClient[]): TokenClient[] {
  const ofIssuer = clients.filter(({ oidc }) => oidc.issuer === iss);
  if (ofIssuer.length === 0)
    throw new Denial('bad-token', `the token's issuer (iss) is ${quote(iss)}, which no client has as its oidc.issuer.`);
  const addressed = ofIssuer.filter(({ oidc }) => [aud].flat().includes(oidc.audience));
  if (addressed.length > 0) return addressed;
  throw new Denial(
    'bad-token',
    `the token's audience (aud) is ${quote(aud)}, which no client of its issuer has. Ask for a token with the client's oidc.audience.`,
  );
}

function notAdmitted(misfits: Fit[], { sub }: TokenClaims, wanted?: string): Denial {
  const why =
    misfits.length > 0
      ? describeMisfits(misfits)
      : `no client ${quote(wanted)} takes tokens of this issuer and audience. On Kubernetes, name one as NAMESPACE/NAME.`;
  return new Denial('not-admitted', `${why}\nThe token's subject is ${quote(sub)}.`);
}
