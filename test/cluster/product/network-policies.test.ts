import { kinds } from '../../../src/kube/kinds.ts';
import { kube, unique } from '../../support/cluster/api.ts';
import { denyAllBut, startAgent } from '../../support/cluster/policies.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { succeeded } from '../../support/process.ts';
import { commandFor } from '../cli/bkpool.ts';

const namespace = unique('denying');
let pool, agent;

beforeAll(async () => {
  await denyAllBut(namespace, 'pool');
  pool = await startPool(smallSpec({ router: { replicas: 2 } }), { namespace });
  agent = await startAgent(pool);
});

test("with the example's policies, a pool in a namespace that denies all else is sound, and builds", async () => {
  succeeded(await agent.build());
  expect((await pool.read()).status.conditions.map(({ type }) => type)).toEqual(['Ready', 'Available']);
  const { routers } = await commandFor(namespace).data('status', 'web');
  expect(routers).toMatchObject([{ reached: true }, { reached: true }]);
});

test("the pool's own policy keeps other pods from its builders", async () => {
  await kube.delete(kinds.networkPolicy, { namespace, name: 'deny-all' });
  const [[builder], [router]] = [await pool.builders(), await pool.routers()];
  const connects = async ({ status }) => (await agent.shell(`nc -w 3 ${status.podIP} 1234 </dev/null`)).code === 0;
  expect([await connects(router), await connects(builder)]).toEqual([true, false]);
});
