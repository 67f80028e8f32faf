/** Losses that take long to notice, or to get over. */
import { buildersIn, retryLine } from '../../retries/results.ts';
import { succeeded } from '../../support/process.ts';
import { gatedBuild, gatedResult, startMortalFleet, withRetries } from './losses.ts';
import { cuttablePort } from './slow-link.ts';

async function expectRetried(running, key) {
  const { output, files } = succeeded(await running.finish());
  expect(files).toEqual(gatedResult);
  expect(output).toContain(retryLine(running.builder, key));
  return output;
}

test('in a pool of one builder, a build waits for it to come back', async () => {
  const fleet = await startMortalFleet({ builders: 1 });
  const running = await gatedBuild(fleet.router, { tool: 'buildx', route: 'alone' });
  await fleet.kill('b0');
  await running.printed('[pool] waiting for');
  await fleet.revive();
  await expectRetried(running, 'alone');
});

test('a build whose connection is cut starts again on the same daemon, which still knows its ref', async () => {
  const fleet = await startMortalFleet({ builders: 1 });
  const relay = await cuttablePort(fleet.builders[0].address);
  const router = await fleet.newRouter({ builders: [{ name: 'b0', address: relay.address }], config: withRetries(1) });
  const running = await gatedBuild(router, { route: 'cut' });
  relay.cut();
  await running.printed(retryLine('b0', 'cut'));
  await expectRetried(running, 'cut');
});

test('a build whose builder freezes starts again on another', async () => {
  const fleet = await startMortalFleet();
  const running = await gatedBuild(fleet.router, { tool: 'buildx', route: 'frozen' });
  process.kill(fleet.builders.find(({ name }) => name === running.builder).pid(), 'SIGSTOP');
  expect(buildersIn(await expectRetried(running, 'frozen'))).toHaveLength(2);
});
