import { kinds } from '../../../src/kube/kinds.ts';
import { kube } from '../../support/cluster/api.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { through } from '../../support/cluster/pool.ts';
import { holdBuild } from '../../support/cluster/traffic.ts';
import { eventually } from '../../support/eventually.ts';
import { startFilledPool } from './hand-over.ts';

test('scaling from three builders to one keeps all twelve repos warm, though the copying router is killed', async () => {
  const repos = ['rich', ...Array.from({ length: 11 }, (_, index) => `plain-${index}`)];
  const homes = repos.map((route, index) => [route, `web-builder-${1 + (index % 2)}`]);
  const pool = await startFilledPool(3, Object.fromEntries(homes));
  const [leader, survivor] = await pool.routers();
  // A repo's mounts stay while it builds, so the copying cannot be over before the kill.
  const held = await holdBuild(through(survivor, pool), { route: 'plain-0' });

  await pool.change({ replicas: 1 });
  const arrived = await eventually(async () => (await pool.cachesAt('web-builder-0')).length || false);
  signalProgram(leader, 'node', 'SIGKILL');
  expect(arrived).toBeLessThan(12);
  await held.finish();

  await pool.until(async () => (await pool.builders()).length === 1);
  await pool.ready();
  await Promise.all(repos.map((route) => pool.expectWarmAt('web-builder-0', route)));
  const { items } = await kube.list(kinds.event, { namespace: pool.namespace });
  expect(items.map(({ reason }) => reason).filter((reason) => reason.startsWith('Hand'))).toContain('HandedOver');
});
