/** Valid for an hour, to a reader that checks no signature. */
export function unsignedJwt(claims: object) {
  const now = Math.floor(Date.now() / 1000);
  const parts = [{ alg: 'HS256', typ: 'JWT' }, { iat: now - 60, nbf: now - 60, exp: now + 3600, ...claims }, {}];
  return parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
}
