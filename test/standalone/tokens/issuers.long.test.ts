import { once } from 'node:events';
import { createServer } from 'node:net';
import { onCleanUp } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { newSigningKey, startIssuer } from '../../support/issuer.ts';
import { askForCertificate, holderOf } from '../../support/tokens.ts';
import { startTokenRouter } from './routers.ts';

async function setUp(prepare = (issuer) => issuer, rule = {}) {
  const issuer = await startIssuer();
  await prepare(issuer);
  const router = await startTokenRouter([{ name: 'jobs', oidc: issuer.rule(rule) }]);
  const ask = (token = issuer.sign(), options = {}) => askForCertificate(router, token, options);
  return { issuer, router, ask, statusOf: async (token) => (await ask(token)).status };
}

/** An address that nobody has allowed. */
async function startBystander() {
  const bystander = { calls: 0, url: '' };
  const server = createServer((socket) => (bystander.calls++, socket.destroy())).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return Object.assign(bystander, { url: `https://127.0.0.1:${server.address().port}` });
}

test.concurrent('keys are read once, before the first token, and outlast an outage', async () => {
  const { issuer, ask, statusOf } = await setUp();
  await eventually(() => issuer.requests.length === 2);
  expect([await statusOf(), await statusOf()]).toEqual([200, 200]);
  expect(issuer.requests).toEqual(['/oidc/.well-known/openid-configuration', '/oidc/jwks']);

  issuer.fault = (response) => response.writeHead(502).end();
  const old = issuer.sign();
  issuer.keys = [await newSigningKey()];
  expect(await ask()).toEqual({ status: 503, text: expect.stringContaining('it answered 502') });
  expect(await statusOf(old)).toBe(200);

  issuer.fault = undefined;
  expect([await statusOf(), await statusOf(old)]).toEqual([200, 401]);
});

test.concurrent.each([
  ['under a new name', undefined],
  ['under the same name, as in Jenkins', 'credential'],
])('a key that is replaced %s works at the first try, and the old one no longer', async (_, kid) => {
  const { issuer, ask, statusOf } = await setUp(async (its) => (its.keys = [await newSigningKey(kid)]));
  const old = issuer.sign();
  expect(await statusOf(old)).toBe(200);
  issuer.keys = [await newSigningKey(kid)];
  expect([await ask(), await ask(old)]).toEqual([200, 401].map((status) => ({ status, text: expect.any(String) })));
});

test.concurrent('a token that names no key is tried with each', async () => {
  const { issuer, statusOf } = await setUp(async (its) => its.keys.push(await newSigningKey()));
  expect(await statusOf(issuer.keys[1].sign({ iss: issuer.url, sub: 'job:shop' }, { kid: undefined }))).toBe(200);
});

test.concurrent('a hundred forged tokens share a few readings of the keys', async () => {
  const { issuer, statusOf } = await setUp();
  const forged = (await newSigningKey()).sign({ iss: issuer.url, sub: 'job:shop' });
  expect(new Set(await Promise.all(Array.from({ length: 100 }, () => statusOf(forged))))).toEqual(new Set([401]));
  expect(issuer.requests.filter((path) => path.endsWith('/jwks')).length).toBeLessThan(10);
});

test.concurrent.each([
  ['is silent', () => {}, 'no answer within 5 s'],
  ['never ends its answer', (response) => response.write('{'), 'no answer within 5 s'],
  ['says too much', (response) => response.end(' '.repeat(2 ** 20)), 'over the limit of 256 KiB'],
  ['serves a login page', (response) => response.end('<html>'), 'not JSON'],
  [
    'is another issuer',
    (response) => response.end('{"issuer": "https://other"}'),
    'is about the issuer "https://other"',
  ],
])('an issuer that %s gives 503, with the cause', async (_, fault, cause) => {
  const { ask, router } = await setUp((issuer) => (issuer.fault = fault));
  expect(await ask()).toEqual({ status: 503, text: expect.stringContaining(cause) });
  expect((await router.logged({ message: "an issuer's keys cannot be read" })).error).toContain(cause);
});

test.concurrent('an issuer whose CA is not given is not believed', async () => {
  const { ask, issuer } = await setUp(undefined, { ca: undefined });
  expect(await ask()).toEqual({ status: 503, text: expect.stringContaining('certificate') });
  expect(issuer.requests).toEqual([]);
});

test.concurrent('no address is called that a token, a redirect or a discovery document names', async () => {
  const bystander = await startBystander();
  const { issuer, ask } = await setUp((its) => (its.discovery.jwks_uri = `${bystander.url}/jwks`));
  expect(await ask()).toEqual({ status: 503, text: expect.stringContaining('on another host') });

  issuer.fault = (response) => response.writeHead(302, { location: bystander.url }).end();
  expect((await ask()).text).toContain('it answered 302');
  expect((await ask(issuer.sign({ iss: bystander.url }))).status).toBe(401);
  const pointing = issuer.keys[0].sign(
    { iss: issuer.url, sub: 'job:shop' },
    { jku: bystander.url, x5u: bystander.url },
  );
  expect((await ask(pointing)).status).toBe(503);
  expect(bystander.calls).toBe(0);
});

test.concurrent("a client's own keys open no other client of that issuer", async () => {
  const [issuer, own] = [await startIssuer(), await newSigningKey()];
  const router = await startTokenRouter([
    { name: 'a-release', oidc: issuer.rule() },
    { name: 'tenant', trust: 'Untrusted', oidc: issuer.rule({ ca: undefined, jwks: JSON.stringify(own.jwks) }) },
  ]);
  const token = own.sign({ iss: issuer.url, sub: 'job:shop' });
  expect(holderOf((await askForCertificate(router, token)).text).client).toBe('tenant');
  expect((await askForCertificate(router, token, { query: '?client=a-release' })).status).toBe(403);
});

test.concurrent("a job is not made untrusted because its trusted client's keys are away", async () => {
  const issuer = await startIssuer();
  issuer.fault = (response) => response.writeHead(502).end();
  const router = await startTokenRouter([
    { name: 'release', oidc: issuer.rule() },
    { name: 'any', trust: 'Untrusted', oidc: issuer.rule({ ca: undefined, jwks: issuer.keys[0].jwks }) },
  ]);
  expect((await askForCertificate(router, issuer.sign())).status).toBe(503);
  expect((await askForCertificate(router, issuer.sign(), { query: '?client=any' })).status).toBe(200);
});
