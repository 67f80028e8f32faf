/** Builds that lose their builder, and start again. */
import { execFileSync } from 'node:child_process';
import { buildersIn, retryLine } from '../../retries/results.ts';
import { poolLines, startBuild, withoutNoise } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { succeeded } from '../../support/process.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { exported } from '../remote-cache/projects.ts';
import { newGate } from './gate.ts';
import { atGate, gated, gatedBuild, gatedResult, startMortalFleet, withRetries } from './losses.ts';

let fleet, router, s3;
beforeAll(async () => {
  s3 = await startS3();
  fleet = await startMortalFleet({ builders: 3, builder: { env: s3.env } });
  ({ router } = fleet);
});
beforeEach(() => fleet.revive());

test.each(tools)('%s: a build whose builder is killed in a step passes on another, and all are told', async (tool) => {
  const retries = () => router.metric('bkpool_build_losses_total', { then: 'retry' });
  const [key, before] = [`told-${tool}`, await retries()];
  const running = await gatedBuild(router, { tool, route: key });
  await fleet.kill(running.builder);
  const { output, files } = succeeded(await running.finish());

  const [lost, next] = buildersIn(output);
  expect(files).toEqual(gatedResult);
  expect(poolLines(output)).toEqual([
    `[pool] ${key}: ${lost} (home)`,
    `[${retryLine(lost, key)}`,
    `[pool] ${key}: ${next} (failover)`,
  ]);
  expect(withoutNoise(output)).not.toMatch(/error/i);
  await router.logged({ message: 'build starts again', key, lost });
  const record = await router.logged({ message: 'build', key });
  expect(record).toMatchObject({ outcome: 'succeeded', builder: next, retriedFrom: [lost] });
  expect(await retries()).toBe(before + 1);
});

test.each(tools)('%s: no step and no progress bar is left open', async (tool) => {
  const running = await gatedBuild(router, { tool, route: `closed-${tool}`, args: ['--progress=rawjson'] });
  await running.printed(/RUN echo before[^}]*"started"/);
  await fleet.kill(running.builder);
  const { output } = succeeded(await running.finish());

  const reports = output.match(/^\{.*\}$/gm).map((line) => JSON.parse(line));
  const steps = reports.flatMap(({ vertexes = [] }) => vertexes).filter(({ started }) => started);
  const bars = reports.flatMap(({ statuses = [] }) => statuses);
  // A client keeps each run of a step apart, by when it started.
  const last = new Map([
    ...steps.map((step) => [`${step.digest} ${step.started}`, step]),
    ...bars.map((bar) => [`${bar.vertex} ${bar.id}`, bar]),
  ]);
  expect([...last.values()].filter(({ completed }) => !completed)).toEqual([]);
  expect(steps.find(({ error }) => error)).toMatchObject({
    name: expect.stringContaining('RUN echo before'),
    error: `builder ${running.builder} was lost: context canceled`,
  });
});

describe.each(tools)('%s: a builder that gets SIGTERM takes no new call, and the build passes', (tool) => {
  test.each(['its step ends first', 'it is killed first'])('if %s', async (order) => {
    const running = await gatedBuild(router, { tool, route: `stopped-${tool}` });
    const stopped = fleet.kill(running.builder, 'SIGTERM');
    const builder = fleet.builders.find(({ name }) => name === running.builder);
    await eventually(() => builder.log().includes('stopping server'));
    if (order === 'it is killed first') await builder.kill();
    expect(succeeded(await running.finish()).files).toEqual(gatedResult);
    await stopped;
  });
});

test('a tar on standard output starts again if none of it had been written', async () => {
  const gate = await newGate();
  const running = await startBuild(router, { context: gated(gate), route: 'tar', args: ['--output', 'type=tar'] });
  await fleet.kill(await atGate(running, gate));
  gate.open();
  const { stdout } = succeeded(await running.done);
  expect(execFileSync('tar', ['-xO'], { input: stdout, encoding: 'utf8' })).toBe(gatedResult.result);
});

test.each(tools)('%s: Ctrl-C during a retry ends the build and its step', async (tool) => {
  const key = `interrupted-${tool}`;
  const running = await gatedBuild(router, { tool, route: key });
  await fleet.kill(running.builder);
  await atGate(running, running.gate, 2);

  expect((await running.kill('SIGINT')).code).not.toBe(0);
  await eventually(() => expect(running.gate.names()).toEqual([]));
  const record = await router.logged({ message: 'build', key });
  expect(record).toMatchObject({ outcome: 'cancelled', retriedFrom: [running.builder] });
});

test('with retries: 2, a build outlives two builders', async () => {
  const generous = await fleet.newRouter({ config: withRetries(2) });
  const running = await gatedBuild(generous, { tool: 'buildx', route: 'twice' });
  await fleet.kill(running.builder);
  const second = await atGate(running, running.gate, 2);
  await fleet.kill(second);
  const { output, files } = succeeded(await running.finish());

  expect(files).toEqual(gatedResult);
  expect(output).toContain(retryLine(running.builder, 'twice', '1 of 2'));
  expect(output).toContain(retryLine(second, 'twice', '2 of 2'));
  expect((await generous.logged({ message: 'build', key: 'twice' })).retriedFrom).toEqual([running.builder, second]);
});

test('a remote cache does not take the loss for its own fault, and gets the layers', async () => {
  const caching = await fleet.newRouter({ config: { ...withRetries(1), cache: { remote: s3.remote } } });
  const running = await gatedBuild(caching, { route: 'cached' });
  await fleet.kill(running.builder);
  const { output, files } = succeeded(await running.finish());
  await exported(caching, 'cached');

  expect(files).toEqual(gatedResult);
  expect(withoutNoise(output)).not.toMatch(/warning|error/i);
  expect(caching.logs().filter(({ level, message }) => level !== 'info' && /cache/.test(message))).toEqual([]);
});
