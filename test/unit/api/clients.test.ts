import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { clientSpecSchema } from '../../../src/api/client.ts';
import { check } from '../../../src/api/faults.ts';
import { jobIn, jobUri } from '../../../src/api/job-identity.ts';
import { matchesAny } from '../../../src/api/patterns.ts';
import { routerFileSchema } from '../../../src/api/router-file.ts';
import { isInScope, ownsNamespace } from '../../../src/repo-key/scope.ts';
import { claimRules, github } from '../../support/claim-rules.ts';

const seeded = { seed: 17, numRuns: 2000 };
const faultsIn = (schema, value) => check(schema, value).faults.map(({ field, what }) => `${field.join('.')}: ${what}`);
const rule = { issuer: github, audience: 'pool', claims: { repository_id: ['1'] } };
const ofClient = (oidc, more = {}) =>
  faultsIn(clientSpecSchema, { poolRef: { name: 'web' }, oidc: { ...rule, ...oidc }, ...more });

describe('a pattern', () => {
  test.each([
    ['refs/tags/*', 'refs/tags/v1/rc', true],
    ['refs/tags/*', 'refs/tags/', true],
    ['refs/heads/main', 'refs/heads/main2', false],
    ['refs/heads/main', 'x/refs/heads/main', false],
    ['a.c', 'abc', false],
    ['a?[b]+', 'a?[b]+', true],
    ['ab*ba', 'aba', false],
    ['a*', 'a\nb', true],
    ['Acme', 'acme', false],
  ])('%s takes %j: %s', (pattern, text, expected) => expect(matchesAny([pattern], text)).toBe(expected));

  const text = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });

  test('agrees with a regular expression', () => {
    const agrees = (pattern, given) =>
      matchesAny([pattern], given) === new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(given);
    fc.assert(fc.property(text('a', 'b', '*'), text('a', 'b'), agrees), seeded);
  });

  test('that another takes stands for nothing outside that one', () => {
    const staysInside = (grant, asked, filling) =>
      !matchesAny([grant], asked) || matchesAny([grant], asked.replaceAll('*', filling));
    fc.assert(fc.property(text('a', '*'), text('a', 'b', '*'), text('a', 'b', 'c'), staysInside), seeded);
  });
});

test.each([
  [{ repo: 'acme/shop' }, 'acme/shop/api', true],
  [{ repo: 'acme/shop' }, 'acme/shop2', false],
  [{ repo: 'acme/shop' }, 'acme', false],
  [{ repo: 'acme/*' }, 'acme/shop', false],
  [{ repo: 'acme/shop', patterns: ['acme/shop'] }, 'acme/shop/api', false],
  [{ patterns: ['acme/*'] }, 'bkpool-doctor', true],
  [undefined, 'anything', true],
])('the scope %j has %s: %s', (scope, key, expected) => expect(isInScope(scope, key)).toBe(expected));

test.each([
  ['acme%2Fshop', true],
  ['acme%2Fshop/go', true],
  ['acme/shop', false],
  ['acme%2fshop', false],
  ['bank%2Fvault/acme%2Fshop', false],
  ['%', false],
  ['', false],
])("the namespace %j is one of acme/*'s: %s", (namespace, expected) =>
  expect(ownsNamespace({ patterns: ['acme/*'] }, namespace)).toBe(expected),
);

test("whatever a job's subject, it comes back whole from a URI that needs no quoting", () => {
  const isWhole = (subject) => {
    const uri = jobUri({ id: '1', subject });
    expect(uri).toMatch(/^[\w%:?=&+*.-]+$/);
    expect(jobIn(['urn:uuid:1', uri])).toEqual({ id: '1', subject });
  };
  fc.assert(fc.property(fc.string({ unit: 'binary' }), isWhole), { ...seeded, numRuns: 200 });
});

test.each(claimRules)('for %s, the claims %j give the fault %s', (issuer, claims, fault) => {
  expect(ofClient({ issuer, claims })).toEqual(fault ? [expect.stringContaining(fault)] : []);
});

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const jwks = { keys: [publicKey.export({ format: 'jwk' })] };

test.each([
  [{ jwks }, {}, undefined],
  [{ jwks: JSON.stringify(jwks), repo: 'git.example.com:8443/{/a.b/c}' }, { duration: '10m' }, undefined],
  [{ issuer: 'http://ci.example.com' }, {}, 'oidc.issuer: must be the https URL'],
  [{ issuer: 'https://allowed.example.com@10.0.0.1' }, {}, 'oidc.issuer: must be the https URL'],
  [{ issuer: 'https://*.example.com' }, {}, 'with no pattern'],
  [{ claims: { repository_id: [4711] } }, {}, 'Did you mean "4711", in quotes?'],
  [{ claims: { repository_id: ['1'], ref: [] } }, {}, 'oidc.claims.ref: must list at least one pattern'],
  [{ claims: { repository_id: ['1'], ref: 'main' } }, {}, 'Did you mean ["main"]?'],
  [{ repo: 'https://github.com/{repository}' }, {}, 'oidc.repo: must be a key'],
  [{ repo: 'github.com/{repository' }, {}, 'oidc.repo: must be a key'],
  [{ repo: 'github.com/{repository}/' }, {}, 'oidc.repo: must be a key'],
  [{ repo: 'github.com/{repository}.git' }, {}, undefined],
  [{ jwks: 'https://ci.example.com/jwks' }, {}, 'oidc.jwks: must be a JSON Web Key Set'],
  [{ jwks: { keys: [] } }, {}, 'oidc.jwks: must be a JSON Web Key Set'],
  [{ jwks: { keys: [{ kty: 'RSA' }] } }, {}, 'oidc.jwks: must be a JSON Web Key Set'],
  [{ jwks: { keys: [privateKey.export({ format: 'jwk' })] } }, {}, 'oidc.jwks: holds a secret key'],
  [{ jwks: { keys: [{ kty: 'oct', k: 'c2VjcmV0' }] } }, {}, 'oidc.jwks: holds a secret key'],
  [{ jwks, caSecret: 'corp' }, {}, 'oidc.caSecret: has no use beside jwks'],
  [{}, { secretName: 'certs' }, 'secretName: has no use with oidc'],
  [{}, { duration: '61m' }, 'duration: may be 1h at most'],
  [{}, { repos: [] }, 'repos: must list at least one pattern'],
  [{}, { maxBuilds: 0 }, 'maxBuilds: '],
])('a client with the oidc %j and %j has the fault %s', (oidc, more, fault) => {
  expect(ofClient(oidc, more)).toEqual(fault ? [expect.stringContaining(fault)] : []);
});

test.each([
  [{ name: 'jobs', oidc: rule }, undefined, 'clients.0.oidc: needs tokens.ca'],
  [{ name: 'a, b', oidc: rule }, { ca: { cert: 'c', key: 'k' } }, 'clients.0.name: goes into certificates'],
  [{ name: 'jobs', duration: '1m' }, undefined, 'clients.0.duration: is only for a client with oidc'],
  [
    { name: 'jobs', oidc: { ...rule, claims: { ref: ['main'] } } },
    { ca: { cert: 'c', key: 'k' } },
    'would admit any repo',
  ],
])("a router's file with the client %j and the tokens %j has the fault %s", (client, tokens, fault) => {
  const file = { tls: { ca: 'a', cert: 'b', key: 'c' }, builders: [{ name: 'b0', address: 'unix:///b0' }] };
  expect(faultsIn(routerFileSchema, { ...file, clients: [client], tokens })).toEqual([expect.stringContaining(fault)]);
});
