import { byPrecedence, restrictionsOf, whyNoRoom, whyRefused } from '../../../src/controller/decisions/clients.ts';

const issuer = 'https://ci.example.com';
const oidc = { issuer, audience: 'pool', claims: { sub: ['job'] } };
const pool = (grant = {}, issuers = undefined) => ({
  metadata: { name: 'web', namespace: 'builds' },
  spec: { clients: { namespaces: [{ name: 'team', ...grant }], issuers } },
});
const client = (spec = {}, namespace = 'team', creationTimestamp = undefined) => ({
  metadata: { name: 'ci', namespace, uid: 'u1', creationTimestamp },
  spec: { poolRef: { name: 'web', namespace: 'builds' }, role: 'build', trust: 'Trusted', ...spec },
});
const acme = pool({ repos: ['git.io/acme/*', 'shop'] });

test.each([
  ['some of its repos', acme, client({ repos: ['git.io/acme/web-*', 'shop'] }), undefined],
  ['a wider pattern', acme, client({ repos: ['git.io/acme*'] }), 'RepoNotAllowed'],
  ['one repo too many', acme, client({ repos: ['shop', 'shop/api'] }), 'RepoNotAllowed'],
  ['an issuer that is listed', pool({}, [issuer]), client({ oidc }), undefined],
  ['an issuer that is not', pool(), client({ oidc }), 'IssuerNotAllowed'],
  [
    'a path below a listed issuer',
    pool({}, [issuer]),
    client({ oidc: { ...oidc, issuer: `${issuer}/admin` } }),
    'IssuerNotAllowed',
  ],
  ["any issuer, in the pool's own namespace", pool(), client({ oidc }, 'builds'), undefined],
  ['keys that are none', pool(), client({ oidc: { ...oidc, jwks: 'none' } }, 'builds'), 'InvalidSpec'],
])('a client that asks for %s', (_, its, asking, reason) => expect(whyRefused(its, asking)?.reason).toBe(reason));

test("a client that names no repos has its namespace's, and one with no restriction stays on the plain list", () => {
  expect(restrictionsOf(acme, client()).repos).toEqual(['git.io/acme/*', 'shop']);
  expect(restrictionsOf(acme, client({ repos: ['shop'] })).repos).toEqual(['shop']);
  expect(restrictionsOf(pool(), client())).toBeUndefined();
});

test("the pool's own namespace goes first, and then the older client", () => {
  const clients = [client({}, 'team', '2026-02'), client({}, 'team', '2026-01'), client({}, 'builds', '2026-03')];
  expect(clients.toSorted(byPrecedence(pool()))).toEqual(clients.toReversed());
});

test("no number of clients makes the routers' settings outgrow a ConfigMap", () => {
  const admitted = [];
  const large = () => restrictionsOf(pool(), client({ oidc: { ...oidc, claims: { sub: Array(64).fill('x') } } }));
  while (!whyNoRoom(large(), admitted)) admitted.push(large());
  expect(admitted.length).toBeGreaterThan(300);
  expect(JSON.stringify({ restrictedClients: admitted }, null, 2).length).toBeLessThan(0.6 * 2 ** 20);
  expect(whyNoRoom(restrictionsOf(pool(), client({ oidc }), 'x'.repeat(40_000)), []).message).toContain('over 32 KiB');
});
