/** Builds that lose their builder and must not start again, or may only if nothing is spoilt by it. */
import { execFileSync } from 'node:child_process';
import { createServer } from 'node:http';
import { createSecureContext } from 'node:tls';
import { ContainerRunner } from '../../../src/buildkit/container-runner.ts';
import { ContainerRequest_Network } from '../../../src/buildkit/generated/container_pb.ts';
import { Link } from '../../../src/buildkit/link.ts';
import { imageDefinition } from '../../../src/buildkit/llb.ts';
import { buildersIn, digestsOf, retryLine } from '../../retries/results.ts';
import { readFiles, startBuild, tryBuild } from '../../support/build.ts';
import { onCleanUp, tempDir, writeFiles } from '../../support/cleanup.ts';
import { tools } from '../../support/clients.ts';
import { serve } from '../../support/network.ts';
import { succeeded } from '../../support/process.ts';
import { readTls } from '../../support/stores/gate.ts';
import { newGate, trivial } from './gate.ts';
import { atGate, gated, gatedBuild, startMortalFleet, withRetries } from './losses.ts';
import { meteredPort } from './slow-link.ts';

let fleet, router;
beforeAll(async () => {
  fleet = await startMortalFleet();
  ({ router } = fleet);
});
beforeEach(() => fleet.revive());

const losses = (then) => router.metric('bkpool_build_losses_total', { then });

function expectFailure({ code, output }, reason) {
  expect(output).toContain(reason);
  expect(code).toBe(1);
}

/** Kills the builder when the client has 1 MiB of the 4 that the script's result holds. */
async function cutExport(script, options) {
  const link = await meteredPort(router.address);
  const Dockerfile = `FROM busybox AS step
RUN mkdir /out && cd /out && ${script}
FROM scratch
COPY --from=step /out /`;
  let stalled = false;
  void link.stallAfter(2 ** 20).then(() => (stalled = true));
  const running = await startBuild({ ...router, address: link.address }, { context: { Dockerfile }, ...options });
  await running.until(() => stalled && buildersIn(running.output()).length > 0);
  const [builder] = buildersIn(running.output());
  await fleet.kill(builder);
  link.resume();
  return { ...(await running.done), builder };
}
const fill = (name) => `yes | head -c ${4 * 2 ** 20} >${name}`;

test.each(tools)('%s: a step that fails runs once', async (tool) => {
  const context = { Dockerfile: `FROM busybox\nRUN echo ${tool} && exit 3` };
  const result = await tryBuild(router, { tool, context, route: `failing-${tool}` });
  expectFailure(result, 'exit code: 3');
  expect(result.output).not.toContain('starts again');
  const record = await router.logged({ message: 'build', key: `failing-${tool}` });
  expect([record.outcome, record.retriedFrom]).toEqual(['failed', undefined]);
});

test.each(tools)('%s: BUILDKIT_POOL_RETRIES=0 keeps a build from starting again', async (tool) => {
  const before = await losses('off');
  const running = await gatedBuild(router, { tool, route: 'once', buildArgs: { BUILDKIT_POOL_RETRIES: '0' } });
  await fleet.kill(running.builder);
  expectFailure(await running.finish(), `builder ${running.builder} went away`);
  expect(await losses('off')).toBe(before + 1);
});

test.each(tools)('%s: a BUILDKIT_POOL_RETRIES that is no number is refused', async (tool) => {
  const result = await tryBuild(router, { tool, context: trivial, buildArgs: { BUILDKIT_POOL_RETRIES: 'never' } });
  expectFailure(result, 'the build argument BUILDKIT_POOL_RETRIES must be a whole number');
});

test('a build that loses one builder too many is stopped, though it asks for more', async () => {
  const running = await gatedBuild(router, { route: 'deadly', buildArgs: { BUILDKIT_POOL_RETRIES: '3' } });
  await fleet.kill(running.builder);
  const lost = [running.builder, await atGate(running, running.gate, 2)];
  await fleet.kill(lost[1]);

  expectFailure(await running.done, `This build has now lost 2 builders (${lost.join(', ')})`);
  const warning = await router.logged({ message: 'build has lost builder after builder', key: 'deadly' });
  expect(warning).toMatchObject({ lost, client: 'ci' });
  expect(await router.logged({ message: 'build', key: 'deadly' })).toMatchObject({ outcome: 'lost' });
  expect(await losses('limit')).toBe(1);
});

test.each(tools)('%s: a tar that is half written to standard output fails, and says why', async (tool) => {
  const before = await losses('unsafe');
  const result = await cutExport(fill('file'), { tool, route: 'tar', args: ['--output', 'type=tar,dest=-'] });
  const printed = { ...result, output: result.output.replaceAll(/y\n|\0/g, '') };
  expectFailure(printed, 'cannot start it again, because its output is a stream');
  expect(await losses('unsafe')).toBe(before + 1);
});

test('a context from standard input fails, and says why', async () => {
  const gate = await newGate();
  const input = execFileSync('tar', ['-c', '-C', tempDir(gated(gate)), '.']);
  const running = await startBuild(router, { tool: 'buildx', context: {}, source: '-', input, route: 'piped' });
  await fleet.kill(await atGate(running, gate));
  gate.open();
  expectFailure(await running.done, 'cannot start it again, because its context came from standard input');
});

test.each(tools)('%s: a local export that is cut half-way passes, with the right files', async (tool) => {
  const dest = tempDir();
  const options = { tool, route: 'cut', args: ['--output', `type=local,dest=${dest}`] };
  const result = await cutExport(`echo first >a && ${fill('m')} && echo last >z`, options);
  expect(succeeded(result).output).toContain(retryLine(result.builder, 'cut'));
  expect(digestsOf(readFiles(dest))).toEqual(digestsOf({ a: 'first\n', m: 'y\n'.repeat(2 ** 21), z: 'last\n' }));
});

test.each(tools)('%s: a local export whose second run gives other names fails, and says why', async (tool) => {
  const options = { tool, route: 'renamed', args: ['--output', `type=local,dest=${tempDir()}`] };
  const result = await cutExport(fill(`${tool}-$(cat /proc/sys/kernel/random/uuid)`), options);
  expectFailure(result, 'the build gave other file names when it ran again. The directory may hold files of both');
});

test.each(tools)('%s: a Dockerfile that was edited meanwhile is not mixed with the old one', async (tool) => {
  const running = await gatedBuild(router, { tool, route: 'edited' });
  writeFiles(running.context, { Dockerfile: `${gated(running.gate).Dockerfile}ENV EDITED=1\n` });
  await fleet.kill(running.builder);
  const result = await running.finish();
  expectFailure(result, 'cannot start it again, because its Dockerfile or a base image has changed');
  expect(result.files).toEqual({});
});

describe('a program that holds its build open', () => {
  let runner;
  beforeEach(async () => {
    const single = await fleet.newRouter({ builders: [fleet.builders[0]], config: withRetries(1) });
    const address = { host: '127.0.0.1', port: single.port, serverName: 'localhost' };
    const link = await Link.dial('router', address, createSecureContext(readTls(single.tls)));
    onCleanUp(() => link.close());
    runner = new ContainerRunner(link, new AbortController().signal);
    await runner.begun();
  });

  test('is not started again after a step has failed', async () => {
    const host = await serve(createServer((_, response) => response.end('FROM busybox\nRUN exit 3')));
    const steps = { frontend: 'dockerfile.v0', frontendOpt: { context: `http://${host}/Dockerfile` } };
    await expect(runner.solve(steps)).rejects.toThrow('exit code: 3');
    await fleet.kill('b0');
    await expect(runner.end()).rejects.toThrow('cannot start it again, because one of its steps had failed');
  });

  test('is not started again with an interactive container', async () => {
    const gate = await newGate();
    const resultId = await runner.solve({ definition: imageDefinition('busybox') });
    const container = await runner.container([{ dest: '/', resultId }], ContainerRequest_Network.SANDBOX);
    const ending = runner.exec(container, ['sh', '-c', gate.wait]).next().catch(String);
    await gate.reached();
    await fleet.kill('b0');

    expect(await ending).toContain('builder b0 went away');
    await expect(runner.end()).rejects.toThrow('because it had started an interactive container');
  });
});
