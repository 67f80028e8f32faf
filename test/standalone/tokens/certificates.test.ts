import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { build, tryBuild } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { tempDir } from '../../support/cleanup.ts';
import { buildctl, tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { startIssuer } from '../../support/issuer.ts';
import { reach } from '../../support/network.ts';
import { mustRun, succeeded } from '../../support/process.ts';
import { askForCertificate, holderOf, logIn } from '../../support/tokens.ts';
import { longBuild, trivial } from '../router/gate.ts';
import { startTokenRouter, tokenCaFiles } from './routers.ts';

let fleet, issuer, router;
const newRouter = (clients, options = {}) => startTokenRouter(clients, { newRouter: fleet.newRouter, ...options });
const jobs = (more = {}) => ({ name: 'jobs', oidc: issuer.rule(), ...more });
const refusalOf = async (endpoint, options = {}) => {
  const { code, output } = await tryBuild(endpoint, { context: trivial, ...options });
  expect(code).toBe(1);
  return output;
};

beforeAll(async () => {
  [fleet, issuer] = await Promise.all([startFleet(), startIssuer()]);
  router = await newRouter([jobs({ name: 'a-any', trust: 'Untrusted' }), jobs({ name: 'later' }), jobs()]);
});

test.each(tools)(
  "%s builds with the one file that a token buys, and the build's record names the job",
  async (tool) => {
    const job = await logIn(router, issuer.sign({ sub: `job:${tool}, "née" <b>` }));
    await build(job, { tool, route: tool, context: trivial });
    expect(await router.logged({ message: 'build', key: tool })).toMatchObject({
      client: 'jobs',
      subject: `job:${tool}, "née" <b>`,
    });
  },
);

test('the certificate lasts an hour, is only for a client, and no builder takes it', async () => {
  const job = await logIn(router, issuer.sign());
  const { validTo, keyUsage, ca } = new X509Certificate(readFileSync(job.tls.cert));
  expect((Date.parse(validTo) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
  expect({ keyUsage, ca }).toEqual({ keyUsage: ['1.3.6.1.5.5.7.3.2'], ca: false });
  const [builder] = fleet.builders;
  expect((await buildctl({ ...builder, tls: { ...job.tls, ca: builder.tls.ca } }, ['du'])).code).toBe(1);
});

test.each([
  ['', 'jobs'],
  ['?client=later', 'later'],
  ['?client=a-any', 'a-any'],
])('of several clients that admit a token, "%s" gives %s', async (query, client) => {
  expect(holderOf((await askForCertificate(router, issuer.sign(), { query })).text).client).toBe(client);
});

async function signingRequest(...newKey) {
  const dir = tempDir();
  const claims = ['-subj', '/CN=ops', '-addext', 'basicConstraints=CA:TRUE', '-addext', 'subjectAltName=DNS:localhost'];
  await mustRun(
    'openssl',
    ['req', '-new', '-nodes', '-keyout', 'key', '-out', 'csr', ...claims, '-newkey', ...newKey],
    { cwd: dir },
  );
  return { dir, body: readFileSync(join(dir, 'csr'), 'utf8') };
}

test.each([[['rsa:2048']], [['ec', '-pkeyopt', 'ec_paramgen_curve:P-384']], [['ed25519']]])(
  'a CSR with the key %j gets the certificate alone, with none of the names that it asks for',
  async (newKey) => {
    const { dir, body } = await signingRequest(...newKey);
    const job = await logIn(router, issuer.sign(), { body: body.replaceAll('\n', '') });
    const pem = readFileSync(job.tls.cert, 'utf8');
    expect(pem.match(/BEGIN [A-Z ]+/g)).toEqual(['BEGIN CERTIFICATE']);
    expect(new X509Certificate(pem)).toMatchObject({
      subject: 'CN=jobs',
      ca: false,
      subjectAltName: expect.not.stringContaining('DNS'),
    });
    await build({ ...job, tls: { ...job.tls, key: join(dir, 'key') } }, { context: trivial });
  },
);

test('a request that is wrong in another way than its token is told how', async () => {
  const ask = async (options, port = router) =>
    Object.values(await askForCertificate(port, issuer.sign(), options)).join(' ');
  const { body } = await signingRequest('rsa:2048');
  const altered = Buffer.from(body.replace(/-----.*/g, ''), 'base64');
  altered[altered.length - 1] ^= 1;

  expect(await ask({ body: '{}' })).toMatch(/^400 the body is not a certificate signing request/);
  expect(await ask({ body: altered })).toMatch(/^400 the body is not signed by its own key/);
  expect(await ask({ body: (await signingRequest('rsa:1024')).body })).toMatch(/^400 .*2048 to 4096 bits/);
  expect(await ask({ body: 'x'.repeat(17_000) })).toMatch(/^413 .*16 KiB/);
  expect(await ask({ method: 'GET' })).toMatch(/^405 /);
  expect(await ask({ headers: {} })).toMatch(/^401 the request has no token/);
  expect(await ask({ query: '?client=nobody' })).toMatch(/^403 no client "nobody"/);
  expect(await ask({}, { ...router, tokenUrl: `${router.tokenUrl}s` })).toMatch(/^404 .*POST to \/v1\/certificate/);
});

test.concurrent.each(tools)(
  '%s: a build that outlasts its certificate finishes, and a new one is refused',
  async (tool) => {
    const brief = await newRouter([jobs({ duration: '20s' })]);
    const job = await logIn(brief, issuer.sign());
    const dest = tempDir();
    const running = await longBuild(job, {
      tool,
      buildArgs: { NAME: tool },
      args: ['--output', `type=local,dest=${dest}`],
    });
    await sleep(Date.parse(new X509Certificate(readFileSync(job.tls.cert)).validTo) + 1000 - Date.now());

    expect(await refusalOf(job, { tool })).toMatch(/"jobs" expired at .* `bkpool login`/);
    succeeded(await running.finish());
    expect(readFileSync(join(dest, 'etc/passwd'), 'utf8')).toContain('root');
    await build(await logIn(brief, issuer.sign()), { tool, context: trivial });
  },
);

test('deleting the client revokes its certificates, lets its builds finish, and closes the port', async () => {
  const own = await newRouter([jobs()]);
  const job = await logIn(own, issuer.sign());
  const running = await longBuild(job, { buildArgs: { NAME: 'revoked' } });

  await own.change({ clients: [] });
  expect(await refusalOf(job)).toContain('"jobs" is revoked');
  succeeded(await running.finish());
  await eventually(() => expect(reach(own.tokenPort)).rejects.toThrow('ECONNREFUSED'));

  await own.change({ clients: [jobs({ name: 'successor' })] });
  await build(await eventually(() => logIn(own, issuer.sign())), { context: trivial });
});

test("a stored certificate does not pass for a job's, nor a job's for a stored one", async () => {
  const own = await newRouter([jobs()]);
  const [job, stored] = [await logIn(own, issuer.sign()), await own.as('jobs')];
  expect(await refusalOf(stored)).toContain('is revoked');
  await own.change({ clients: [{ name: 'jobs' }] });
  expect(await refusalOf(job)).toContain('is revoked');
  await build(stored, { context: trivial });
});

test('the CA is replaced in a running router, and the old one is good for as long as it is listed', async () => {
  const [own, next] = [await newRouter([jobs()]), await newAuthority('jobs')];
  const old = await logIn(own, issuer.sign());
  const signWith = (...cas) => own.change({ tokens: { ...own.config.tokens, ca: tokenCaFiles(...cas) } });

  await signWith(next, own.tokenCa);
  const fresh = await eventually(async () => {
    const job = await logIn(own, issuer.sign());
    return (
      new X509Certificate(readFileSync(job.tls.cert)).verify(new X509Certificate(next.certificate).publicKey) && job
    );
  });
  for (const job of [old, fresh]) await build(job, { context: trivial });

  await signWith(next);
  await build(fresh, { context: trivial });
  expect(await refusalOf(old)).toContain('is not trusted');
});

test('a router whose token port is taken says so, and does not start', async () => {
  const tokens = { ...router.config.tokens };
  await expect(newRouter([jobs()], { config: { tokens } })).rejects.toThrow(
    /token port cannot be opened: .*EADDRINUSE/,
  );
});

test('a router that is told to stop closes the port, and exits', async () => {
  const own = await newRouter([jobs()]);
  expect((await own.kill('SIGTERM')).code).toBe(0);
});
