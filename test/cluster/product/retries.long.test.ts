/** RETRIES_BUILDS and RETRIES_SEED choose how many builds lose their builder, and at which moments. */
import { kinds } from '../../../src/kube/kinds.ts';
import { buildersIn } from '../../retries/results.ts';
import { interruptEach, momentsOf, startWorkload, tallyOf } from '../../retries/workload.ts';
import { newGate } from '../../standalone/router/gate.ts';
import { startBuild } from '../../support/build.ts';
import { kube, kubectl, nodeIp } from '../../support/cluster/api.ts';
import { signalProgram } from '../../support/cluster/node.ts';
import { patiently, startPool, testSpec } from '../../support/cluster/pool.ts';
import { eventually } from '../../support/eventually.ts';
import { startRegistry } from '../../support/registry.ts';

const [count, seed] = [Number(process.env.RETRIES_BUILDS ?? 12), Number(process.env.RETRIES_SEED ?? 1)];

let pool;
beforeAll(async () => (pool = await startPool(testSpec({ replicas: 2, routing: { retries: 1, waitForHome: '1s' } }))));

async function ready() {
  for (const builder of ['web-builder-0', 'web-builder-1']) await pool.routersSee(builder, 'up');
}

/** The daemon outlives its Pod object by a moment, in which a build that went on could finish. */
async function deleteByForce(name: string) {
  const pod = await pool.pod(name);
  await kubectl('delete', 'pod', name, '--namespace', pool.namespace, '--force');
  await eventually(() => expect(() => signalProgram(pod, 'buildkitd', 0)).toThrow(), patiently);
}

test(
  `builds outlive a builder that is deleted by force at a random moment (seed ${seed})`,
  async () => {
    const holdAt = await startWorkload(pool, await startRegistry({ ip: nodeIp }), nodeIp);
    const outcomes = await interruptEach(momentsOf(seed, count), holdAt, { ready, end: deleteByForce });

    console.log(`started again and passed:\n${tallyOf(outcomes)}`);
    expect(outcomes.filter(({ retried }) => !retried)).toEqual([]);
  },
  120_000 + count * 90_000,
);

test('a build that loses two builders is stopped, and named in an event', async () => {
  await ready();
  const gate = await newGate(nodeIp);
  const running = await startBuild(pool, { context: gate.context, route: 'deadly' });
  for (const count of [1, 2]) {
    await running.until(() => buildersIn(running.output()).length === count && gate.names().length > 0);
    await deleteByForce(buildersIn(running.output()).at(-1));
  }

  const { code, output } = await running.done;
  expect(output).toContain('This build has now lost 2 builders');
  expect(code).toBe(1);
  await eventually(async () => {
    const { items } = await kube.list(kinds.event, { namespace: pool.namespace });
    expect(items.filter(({ reason }) => reason === 'RetriesExhausted')).toMatchObject([
      {
        type: 'Warning',
        involvedObject: { kind: 'BuildkitPool', name: pool.name },
        message: expect.stringMatching(`of deadly, .* lost ${buildersIn(output).join(', then ')},`),
      },
    ]);
  });
});
