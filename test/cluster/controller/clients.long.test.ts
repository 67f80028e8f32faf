import { X509Certificate } from 'node:crypto';
import { buildctl } from '../../support/clients.ts';
import { clientKind, kube, readSecret, unique } from '../../support/cluster/api.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { awaitReason, startController } from './harness.ts';

const [namespace, team] = ['renewal', 'team'].map(unique);

test('a certificate is renewed in its Secret, at two thirds of its life', async () => {
  await startController([namespace, team]);
  const pool = await startPool(smallSpec({ clients: { namespaces: [{ name: team }] } }), { namespace });
  const metadata = { namespace: team, name: 'brief' };
  const certificate = async () => new X509Certificate((await readSecret(team, 'brief'))['tls.crt']);
  await kube.create(clientKind, { metadata, spec: { poolRef: { namespace, name: 'web' }, duration: '1m' } });
  await awaitReason(clientKind, metadata, 'Succeeded', 'Ready');

  const first = await certificate();
  await pool.until(async () => (await certificate()).serialNumber !== first.serialNumber, 70_000);

  const gained = Date.parse((await certificate()).validTo) - Date.parse(first.validTo);
  expect(gained).toBeGreaterThanOrEqual(38_000);
  expect(gained).toBeLessThan(60_000);
  expect(await buildctl(await pool.endpoint('brief', team), ['du'])).toMatchObject({ code: 0 });
});
