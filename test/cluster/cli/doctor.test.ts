import { dirname } from 'node:path';
import { issueCertificate } from '../../../src/pki/issue.ts';
import { newAuthority, tlsFiles } from '../../support/certificates.ts';
import { clientKind, kube, readSecret, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { commandFor } from './bkpool.ts';

const namespace = unique('doctor');
const bkpool = commandFor(namespace);
let pool, router;

/** As on a CI agent, which has no kubeconfig. */
const direct = ({ address, tls }, ...args: string[]) => {
  const flags = ['--addr', address, '--tlscacert', tls.ca, '--tlscert', tls.cert, '--tlskey', tls.key];
  return bkpool.begin(['doctor', ...flags, ...args], { env: { KUBECONFIG: '/nowhere' } }).done;
};

function expectFault({ code, stdout }, check: string, message: RegExp) {
  expect(stdout.trimEnd().split('\n').at(-1)).toMatch(new RegExp(`^FAIL ${check} +.*${message.source}`));
  expect(code).toBe(1);
}

beforeAll(async () => {
  pool = await startPool(smallSpec(), { namespace });
  [router] = await pool.routers();
});

test.each([[[]], [['--forward']]])('a sound pool passes every check, with a real build, given %j', async (flags) => {
  const results = await bkpool.data('doctor', 'web', ...flags);
  expect(results.map(({ check, ok }) => ok && check)).toEqual(['pool', 'certificate', 'DNS', 'TCP', 'TLS', 'build']);
  expect(results.at(-1).message).toContain('[pool] bkpool-doctor: web-builder-0');
});

test('a wrong CA', async () => {
  const { ca } = await (await newAuthority()).client('other');
  expectFault(await direct({ ...pool, tls: { ...pool.tls, ca } }), 'TLS', /wrong CA/);
});

test('an expired certificate', async () => {
  const ca = await readSecret(namespace, 'web-client-ca');
  const request = { name: 'old', usages: ['client'], now: new Date(Date.now() - 7_200_000), lifetimeMs: 3_600_000 };
  const { certificate, key } = await issueCertificate({ certificate: ca['tls.crt'], key: ca['tls.key'] }, request);
  const tls = tlsFiles({ ...ca, 'tls.crt': certificate, 'tls.key': key });
  expectFault(await bkpool.attempt('doctor', '--tlsdir', dirname(tls.ca)), 'certificate', /old expired at/);
});

test.each([
  ['a name that does not resolve', () => `nothing.${namespace}.svc.cluster.local:1234`, 'DNS', /does not resolve/],
  ['a closed port', () => `${router.status.podIP}:1235`, 'TCP', /is closed/],
  ['a port of something else', () => `${router.status.podIP}:8080`, 'TLS', /does not complete a TLS handshake/],
  ['a wrong host name', () => `${router.status.podIP}:1234`, 'TLS', /wrong host name: .* is for web\./],
])('%s', async (_name, address, check, message) => {
  expectFault(await direct({ ...pool, address: address() }), check, message);
});

test('a revoked certificate', async () => {
  const former = await pool.addClient('former');
  await kube.delete(clientKind, { namespace, name: 'former' });
  await eventually(async () => expectFault(await direct(former), 'build', /is revoked/));
});

test('a pool with no builder, with and without Kubernetes', async () => {
  await pool.change({ replicas: 0 });
  await pool.until(({ status }) => status.conditions[0].reason === 'NoBuilders');
  expectFault(await bkpool.attempt('doctor'), 'pool', /NoBuilders/);
  expectFault(await direct(pool, '--timeout', '5s'), 'build', /no builder took the build/);
});
