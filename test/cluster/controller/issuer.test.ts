import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { createSecureContext } from 'node:tls';
import { Method } from '../../../src/buildkit/grpc.ts';
import { Link } from '../../../src/buildkit/link.ts';
import { defineKind, kinds } from '../../../src/kube/kinds.ts';
import { markCacheMount } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { buildctl } from '../../support/clients.ts';
import { kube, kubectl, poolKind, readSecret, uidsOf, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { mustRun, start } from '../../support/process.ts';
import { awaitReason, startController } from './harness.ts';

const namespace = unique('issuer');
const ref = (name: string) => ({ namespace, name });
const [issuers, certificates] = ['Issuer', 'Certificate'].map((kind) => defineKind('cert-manager.io/v1', kind));
const crds = `${dirname((await mustRun('which', ['cert-manager'])).stdout)}/../cert-manager-crds`;
const corp = await newAuthority('corp');
const served = async () => new X509Certificate((await readSecret(namespace, 'web-router-tls'))['tls.crt']);
let pool;

beforeAll(async () => {
  await startController([namespace]);
  await kubectl('delete', '--ignore-not-found', '--filename', crds);
  pool = await startPool(smallSpec(), { namespace });
});

test('without cert-manager the pool says so, and goes on serving', async () => {
  await pool.change({ tls: { issuerRef: { name: 'corp' } } });
  expect(await awaitReason(poolKind, pool, 'IssuerUnavailable')).toContain('cert-manager is installed');
  await markCacheMount(pool, 'own');
});

test("with it, routers serve the issuer's certificate, and clients' Secrets trust that", async () => {
  const routers = uidsOf(await pool.routers());
  await kubectl('create', '--filename', crds);
  await kubectl('wait', '--for=condition=Established', '--filename', crds);
  await kube.create(kinds.secret, {
    metadata: ref('corp'),
    stringData: { 'tls.crt': corp.certificate, 'tls.key': corp.key },
  });
  await kube.create(issuers, { metadata: ref('corp'), spec: { ca: { secretName: 'corp' } } });
  start('cert-manager', [namespace]);

  await pool.ready();
  expect((await served()).issuer).toBe('CN=corp');
  await markCacheMount(await pool.endpoint(), 'issued');
  expect(uidsOf(await pool.routers())).toEqual(routers);
});

test("any other certificate from the issuer is refused, even with a client's name and UID", async () => {
  const endpoint = await pool.endpoint();
  const uri = new X509Certificate(readFileSync(endpoint.tls.cert)).subjectAltName.replace('URI:', '');
  const other = await corp.client('web-client', { uris: [uri] });
  expect((await buildctl({ ...endpoint, tls: { ...other, ca: endpoint.tls.ca } }, ['du'])).code).not.toBe(0);

  // buildctl holds back a certificate from a CA that the server did not ask for. This client shows it anyway.
  const [ca, cert, key] = [endpoint.tls.ca, other.cert, other.key].map((path) => readFileSync(path));
  const host = new URL(endpoint.address).hostname;
  const link = await Link.dial(
    'router',
    { host, port: 1234, serverName: host },
    createSecureContext({ ca, cert, key }),
  );
  await expect(link.unary(Method.listWorkers, new Uint8Array())).rejects.toThrow('"web-client" is not trusted');
  link.close();
  const [router] = await pool.routers();
  await eventually(async () =>
    expect(await kube.logs(router.metadata, { tailLines: 20 })).toMatch(/"client":"web-client".*"reason":"untrusted"/),
  );
});

test('a reissued certificate reaches the routers', async () => {
  const endpoint = await pool.endpoint();
  await pool.change({ router: { hostnames: ['buildkit.example.com'] } });
  await pool.ready();
  expect((await served()).issuer).toBe('CN=corp');
  await markCacheMount({ ...endpoint, serverName: 'shop.buildkit.example.com' }, 'renamed');
});

test('without issuerRef the pool signs its own again, and the Certificate goes', async () => {
  await pool.change({ tls: { issuerRef: null } });
  await pool.ready();
  expect((await served()).issuer).toContain('client CA');
  expect(await kube.get(certificates, ref('web-router'))).toBeUndefined();
  await markCacheMount(await pool.endpoint(), 'own-again');
});
