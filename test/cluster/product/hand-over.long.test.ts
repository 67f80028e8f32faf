import { kinds } from '../../../src/kube/kinds.ts';
import { buildProject } from '../../standalone/remote-cache/projects.ts';
import { kube, kubectl } from '../../support/cluster/api.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';
import { giveHome, holdBuild } from '../../support/cluster/traffic.ts';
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

test('layers come along with their keys, whichever router took those', async () => {
  const pool = await startPool(testSpec({ replicas: 2 }));
  const routers = await pool.routers();
  const buildThrough = (router, route, version?) =>
    buildProject(through(router, pool), {
      route,
      version,
      args: ['--output', `type=image,name=registry.test:5000/${pool.namespace}/${route}`],
    });
  const logged = async (message) => {
    const logs = routers.map(({ metadata }) => kubectl('logs', '--namespace', pool.namespace, metadata.name));
    return (await Promise.all(logs)).join('').split(`"${message}"`).length - 1;
  };
  for (const [index, router] of routers.entries()) {
    await giveHome(pool, `repo-${index}`, 'web-builder-1');
    await buildThrough(router, `repo-${index}`);
    await pool.until(async () => (await logged('cache keys exported')) > index);
  }

  await pool.change({ replicas: 1 });
  await pool.until(async () => (await logged('layers handed over')) === 2);

  for (const [index, router] of routers.toReversed().entries()) {
    const { ran, output } = await buildThrough(router, `repo-${index}`, 'v2');
    expect(output).toContain(': web-builder-0 (');
    expect(ran).toEqual(['compile']);
  }
});
