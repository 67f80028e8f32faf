import { X509Certificate } from 'node:crypto';
import { kinds } from '../../../src/kube/kinds.ts';
import { buildctl } from '../../support/clients.ts';
import { clientKind, ensureNamespace, isReady, kube, poolKind, readSecret, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { awaitReason, startController } from './harness.ts';

const [namespace, team, stranger, unwatched] = ['clients', 'team', 'stranger', 'unwatched'].map(unique);
const poolRef = { name: 'web', namespace };
let pool;

async function create(home: string, name: string, spec = {}) {
  const ref = { namespace: home, name };
  await kube.create(clientKind, { metadata: ref, spec: { poolRef, ...spec } });
  return ref;
}

const ready = (ref) => awaitReason(clientKind, ref, 'Succeeded', 'Ready');
const works = async (endpoint, ...command) => (await buildctl(endpoint, command.length ? command : ['du'])).code === 0;
const certificateIn = async (home, name) => new X509Certificate((await readSecret(home, name))['tls.crt']);

beforeAll(async () => {
  await startController([namespace, team, stranger]);
  pool = await startPool(smallSpec({ clients: { namespaces: [{ name: team }] } }), { namespace });
});

test.concurrent('deleting a client revokes it for good, and takes its Secret', async () => {
  const ref = await create(team, 'agents', { secretName: 'buildkit-client' });
  await ready(ref);
  const old = await pool.endpoint('buildkit-client', team);
  await eventually(() => works(old));
  await kube.delete(clientKind, ref);
  // How soon is tested on the chart's controller. This one shares a process with the tests around it.
  await eventually(async () => !(await works(old)));

  await ready(await create(team, 'agents', { secretName: 'buildkit-client' }));
  await eventually(async () => works(await pool.endpoint('buildkit-client', team)));
  expect(await works(old)).toBe(false);
});

test.concurrent('a role above maxRole is refused until it is granted, and again when the grant ends', async () => {
  const grant = (maxRole) => pool.change({ clients: { namespaces: [{ name: team, maxRole }] } });
  const ref = await create(team, 'ops', { role: 'admin' });
  expect(await awaitReason(clientKind, ref, 'RoleNotAllowed')).toContain('maxRole');
  expect(await kube.get(kinds.secret, ref)).toBeUndefined();

  await grant('admin');
  await ready(ref);
  const ops = await pool.endpoint('ops', team);
  await eventually(() => works(ops, 'prune'));
  expect(await works(pool, 'prune')).toBe(false);
  await grant('build');
  await eventually(async () => !(await works(ops, 'prune')));
});

test('a namespace that is not listed gets nothing', async () => {
  const ref = await create(stranger, 'intruder');
  expect(await awaitReason(clientKind, ref, 'NamespaceNotAllowed')).toContain('spec.clients.namespaces');
  expect(await kube.get(kinds.secret, ref)).toBeUndefined();
});

test.each([
  ["somebody's password", 'password'],
  ["the pool's CA", 'web-client-ca'],
  ["another client's certificate", 'web-client'],
])('a client cannot overwrite %s', async (_what, secretName) => {
  await kube.apply(kinds.secret, { metadata: { namespace, name: 'password' }, data: { password: btoa('hunter2') } });
  const before = await kube.get(kinds.secret, { namespace, name: secretName });
  const ref = await create(namespace, unique('greedy'), { secretName });
  expect(await awaitReason(clientKind, ref, 'NameConflict')).toContain('spec.secretName');
  expect(await kube.get(kinds.secret, { namespace, name: secretName })).toEqual(before);
  expect(isReady(await pool.read())).toBe(true);
});

test('a new secretName moves the certificate', async () => {
  const ref = await create(team, 'mover');
  await ready(ref);
  await kube.patch(clientKind, ref, { spec: { secretName: 'moved' } });
  await ready(ref);
  expect((await certificateIn(team, 'moved')).subject).toBe('CN=mover');
  expect(await kube.get(kinds.secret, ref)).toBeUndefined();
});

test('a client of a missing pool says so, and cannot be pointed at another', async () => {
  const ref = await create(team, 'lost', { poolRef: { name: 'nowhere' } });
  expect(await awaitReason(clientKind, ref, 'PoolNotFound')).toContain(`${team}/nowhere`);
  await expect(kube.patch(clientKind, ref, { spec: { poolRef } })).rejects.toThrow('spec.poolRef');
});

test('a pool in a namespace that is not watched is left alone', async () => {
  await ensureNamespace(unwatched);
  const elsewhere = { namespace: unwatched, name: 'web' };
  await kube.create(poolKind, { metadata: elsewhere, spec: {} });
  await awaitReason(clientKind, await create(team, 'hopeful', { poolRef: elsewhere }), 'PoolNotFound');
  expect((await kube.get(poolKind, elsewhere)).status).toEqual({ observedGeneration: -1 });
  await kube.delete(poolKind, elsewhere);
});
