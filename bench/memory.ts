/** What the router holds for a reader that stalls, and for each open build. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Header, Method } from '../src/buildkit/grpc.ts';
import { imageDefinition } from '../src/buildkit/llb.ts';
import { encode, GatewaySolveRequestSchema, SolveRequestSchema, SubjectSchema } from '../src/buildkit/messages.ts';
import { ContainerRunner } from '../src/buildkit/container-runner.ts';
import { dial } from '../test/standalone/router/sockets.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { startFleet } from '../test/support/fleet.ts';
import { figure, publish, table } from './report.ts';
import { cpuSeconds, growthMiB, residentMiB } from './usage.ts';

const fleet = await startFleet();

/** A process in a build writes 2 GiB to a client that reads one message. */
async function stalledReader() {
  const link = await dial(fleet.router);
  const runner = new ContainerRunner(link, AbortSignal.timeout(60_000));
  const root = { dest: '/', resultId: await runner.solve({ definition: imageDefinition('busybox') }) };
  const output = runner.exec(await runner.container([root]), ['dd', 'if=/dev/zero', 'bs=1M', 'count=2048']);
  const growth = await growthMiB(fleet.router.pid(), () => output.next().then(() => sleep(15_000)));
  link.close();
  return growth;
}

/** The four calls that a client has open while it builds. */
async function openBuild(router, route: string) {
  const [link, ref, session] = [await dial(router), randomUUID(), randomUUID()];
  const follow = async (replies) => {
    for await (const reply of replies) void reply;
  };
  const frontendAttrs = { 'build-arg:BUILDKIT_POOL_ROUTE': route };
  void Promise.allSettled([
    follow(link.converse(Method.session, { headers: { [Header.sessionId]: session } }).replies),
    follow(link.stream(Method.status, encode(SubjectSchema, { id: ref }))),
    link.unary(Method.solve, encode(SolveRequestSchema, { ref, session, frontendAttrs })),
  ]);
  // Not a Ping, which the router answers before the build has reached its builder.
  const nothing = encode(GatewaySolveRequestSchema, { allowResultReturn: true });
  await link.unary(Method.gatewaySolve, nothing, { headers: { [Header.buildId]: ref } });
  return link;
}

/** On a router of its own that already has 100, so that its start-up is not counted. */
async function perConnection(count: number) {
  const router = await fleet.newRouter();
  const links = [];
  const open = async (more: number) => {
    for (let opened = 0; opened < more; opened += 10) {
      links.push(...(await Promise.all(Array.from({ length: 10 }, (_, index) => openBuild(router, `repo-${index}`)))));
    }
  };
  await open(100);
  const [memory, cpu] = [residentMiB(router.pid()), cpuSeconds(router.pid())];
  await open(count);
  const used = {
    KiB: (1024 * (residentMiB(router.pid()) - memory)) / count,
    cpuMs: (1000 * (cpuSeconds(router.pid()) - cpu)) / count,
  };
  await router.kill();
  await fleet.builders[0].restart({ emptyCache: true });
  return used;
}

const stalled = await stalledReader();
const [hundred, thousand] = [await perConnection(100), await perConnection(1000)];
await publish(
  'memory',
  table([
    ['Measure', 'Router'],
    ['Growth with a stalled reader and 2 GiB offered', `${figure(stalled)} MiB`],
    [
      'Memory for each of 100, then 1,000 more open builds',
      `${figure(hundred.KiB)} KiB, then ${figure(thousand.KiB)} KiB`,
    ],
    ['CPU to open each of them', `${figure(hundred.cpuMs)} ms, then ${figure(thousand.cpuMs)} ms`],
  ]),
);
await cleanUp();
