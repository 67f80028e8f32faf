/** Each leg of a build is cut in turn, by taking away the policy that opens it. */
import { setTimeout as sleep } from 'node:timers/promises';
import { kinds } from '../../../src/kube/kinds.ts';
import { kube, unique } from '../../support/cluster/api.ts';
import { allow, denyAllBut, startAgent } from '../../support/cluster/policies.ts';
import { smallSpec, startPool } from '../../support/cluster/pool.ts';
import { succeeded } from '../../support/process.ts';

async function startDenying(spec = {}) {
  const namespace = unique('legs');
  await denyAllBut(namespace, 'pool');
  const pool = await startPool(smallSpec({ routing: { queueTimeout: '20s' }, ...spec }), { namespace });
  const agent = await startAgent(pool);
  const shows = (condition) =>
    pool.until(({ status }) => expect(status.conditions).toContainEqual(expect.objectContaining(condition)));
  return {
    pool,
    agent,
    shows,
    cut: (name: string) => kube.delete(kinds.networkPolicy, { namespace, name }),
    /** A policy spares the connections that are open. */
    replaceRouter: async () => pool.deletePod((await pool.routers())[0].metadata.name),
    async expectOutage(reason: string, message: RegExp) {
      await shows({ type: 'Available', status: 'False', reason, message: expect.stringMatching(message) });
      expect((await agent.build()).code).not.toBe(0);
      await shows({ type: 'Available', status: 'False' });
      await allow(namespace, 'pool');
      await pool.ready();
      succeeded(await agent.build());
    },
  };
}

const sleepy = { autoscaling: { maxReplicas: 1, idleTimeout: '5s' } };
const isAsleep = ({ status }) => status.replicas === 0;

test.concurrent('clients cannot reach routers', async () => {
  const { cut, expectOutage } = await startDenying();
  await cut('clients-to-routers');
  await expectOutage('ServiceUnreachable', /clients cannot reach the routers: NetworkPolicy .* port 1234/);
});

test.concurrent('routers cannot reach builders, and no build has tried', async () => {
  const { cut, expectOutage } = await startDenying();
  await cut('routers-to-builders');
  await expectOutage('BuilderUnreachable', /routers cannot reach builder web-builder-0 .* port 1234/);
});

test.concurrent('a pool whose builders cannot be reached does not hide that by sleeping', async () => {
  const { pool, agent, cut, shows } = await startDenying({ ...sleepy, routing: { queueTimeout: '10s' } });
  await pool.until(isAsleep);
  await cut('routers-to-builders');
  expect((await agent.build()).code).not.toBe(0);
  await shows({ type: 'Available', status: 'False', reason: 'BuilderUnreachable' });
  await sleep(15_000);
  expect((await pool.read()).status).toMatchObject({
    replicas: 1,
    conditions: expect.arrayContaining([expect.objectContaining({ type: 'Available', status: 'False' })]),
  });
  await allow(pool.namespace, 'pool');
  await pool.until(isAsleep);
  await pool.ready();
});

test.concurrent('routers cannot reach the API', async () => {
  const { cut, pool, expectOutage } = await startDenying();
  await cut('routers-to-api');
  const [{ metadata }] = await pool.routers();
  await kube.delete(kinds.pod, metadata, { gracePeriodSeconds: 1 });
  await expectOutage('ApiUnreachable', /cannot reach the Kubernetes API/);
});

test.concurrent('the controller cannot reach the routers of a pool that sleeps', async () => {
  const { pool, cut, replaceRouter, expectOutage } = await startDenying(sleepy);
  await pool.until(isAsleep);
  await cut('controller-to-routers');
  await replaceRouter();
  await pool.until(async () => (await pool.routers()).length === 1);
  await expectOutage('RouterUnreachable', /wake no builder.* port 8443/);
});

test.concurrent('if the pool is awake, that is only a warning', async () => {
  const { agent, cut, shows } = await startDenying();
  await cut('controller-to-routers');
  await shows({ type: 'Degraded', reason: 'RouterUnreachable' });
  await shows({ type: 'Available', status: 'True' });
  succeeded(await agent.build());
  await cut('routers-to-builders');
  await shows({ type: 'Available', status: 'Unknown', reason: 'RouterUnreachable' });
});
