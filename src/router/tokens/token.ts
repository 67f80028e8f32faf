/** Whether a token is well formed, current, and signed by one of some keys. */
import { compactVerify, createLocalJWKSet, decodeJwt, decodeProtectedHeader, errors } from 'jose';
import type { JWTPayload } from 'jose';
import type { KeySet } from '../../api/oidc.ts';
import { Denial, quote } from './denial.ts';

/** With a shared secret, whoever can check a token could make one. */
const algorithms = [
  ...['RS', 'PS', 'ES'].flatMap((kind) => [256, 384, 512].map((bits) => kind + bits)),
  'EdDSA',
  'Ed25519',
];

/** For an issuer whose clock is ahead of ours. One that is behind only shortens a token's life. */
const skewMs = 60_000;

export type TokenClaims = JWTPayload & { sub: string };

const bad = (message: string): Denial => new Denial('bad-token', message);

/** What the token claims. All that needs no key is checked here, so that junk costs neither a call nor a signature. */
export function readToken(token: string, now: number): TokenClaims {
  const [{ alg }, claims] = decode(token);
  if (!algorithms.includes(alg ?? ''))
    throw bad(`the token's alg is ${quote(alg)}. Only signatures by RSA, ECDSA and Ed25519 keys are accepted.`);
  const { sub, exp, nbf = 0, iat = 0 } = claims;
  if (typeof sub !== 'string' || sub === '') throw bad('the token has no subject (sub). Send an OIDC ID token.');
  if (!isTime(exp) || !isTime(nbf) || !isTime(iat))
    throw bad('the token has no expiry (exp), or one of its times is not a number of seconds.');
  if (exp * 1000 <= now) throw bad(`the token expired at ${timeOf(exp)}. Get a new one.`);
  const start = Math.max(nbf, iat);
  if (start * 1000 > now + skewMs)
    throw bad(`the token is not valid until ${timeOf(start)}. Check the clocks of its issuer and of the router.`);
  return { ...claims, sub };
}

function decode(token: string): [{ alg?: string }, JWTPayload] {
  try {
    return [decodeProtectedHeader(token), decodeJwt(token)];
  } catch {
    throw bad('the token is not a JWT. Send the ID token alone, as `Authorization: Bearer TOKEN`.');
  }
}

const isTime = (value: unknown): value is number => typeof value === 'number' && Math.abs(value) < 1e11;
const timeOf = (seconds: number): string => new Date(seconds * 1000).toISOString();

/** Says whether one of its keys has signed a token. */
export type Verifier = (token: string) => Promise<boolean>;

/** Throws if these are no keys. */
export function verifierOf(keySet: KeySet): Verifier {
  const keys = createLocalJWKSet(keySet);
  const verifies = (token: string, key: Parameters<typeof compactVerify>[1]): Promise<boolean> =>
    // A payload that is not in base64 would be other bytes than those that were read.
    compactVerify(token, key, { algorithms }).then(({ protectedHeader }) => protectedHeader.b64 !== false);

  return (token) =>
    verifies(token, keys).catch(async (error: unknown) => {
      // The token names no key, or several have its name.
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) return false;
      for await (const key of error) if (await verifies(token, () => key).catch(() => false)) return true;
      return false;
    });
}
