import { randomBytes } from 'node:crypto';
import { Method } from '../../../src/buildkit/grpc.ts';
import { limits } from '../../../src/api/router-limits.ts';
import { build } from '../../support/build.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { longBuild, trivial } from './gate.ts';
import { closed, MiB, prefix, refusal, socketsTo } from './sockets.ts';

let router, sockets;
beforeAll(async () => {
  ({ router } = await startFleet({ router: { nodeFlags: ['--max-old-space-size=256'] } }));
  sockets = socketsTo(router);
});
afterEach(() => sockets.closeAll());

test("past a client's limit of connections comes a refusal that names it, and others still build", async () => {
  const { openMany, session } = sockets;
  await openMany(limits.connectionsPerClient);
  await eventually(async () => (await router.metric('bkpool_connections')) === limits.connectionsPerClient);
  expect(await refusal(session(), Method.info, prefix(0))).toContain('this client has 2000 connections');
  await build(await router.as('another'), { context: trivial });
});

test('honest builds pass while garbage, stalled handshakes, idle connections and huge messages arrive', async () => {
  const { openMany, plain, secure, session } = sockets;
  await eventually(async () => (await router.metric('bkpool_connections')) === 0);
  const running = await longBuild(router, { route: 'honest' });

  await openMany(1000);
  // The start of a TLS record of 16 KiB. Trickling the rest must not put off the deadline.
  const stalled = Array.from({ length: limits.strangers + 100 }, () => plain());
  for (const socket of stalled) socket.write(Buffer.from([22, 3, 1, 0x3f, 0xff]));
  const trickle = setInterval(() => stalled.at(-1).write('\x01'), 500);
  const dropped = Promise.all(stalled.map(closed)).finally(() => clearInterval(trickle));
  const garbage = Array.from({ length: 100 }, (_, index) =>
    closed((index % 2 ? plain() : secure()).end(randomBytes(4096))),
  );
  const almostWhole = Buffer.alloc(15 * MiB);
  const hoarders = Array.from({ length: 12 }, () => refusal(session(), Method.solve, prefix(16 * MiB), almostWhole));

  expect(await Promise.race(hoarders)).toContain('the router has 128 MiB');
  await Promise.all(['buildctl', 'buildx'].map((tool) => build(router, { tool, context: trivial, route: 'honest' })));
  await Promise.all([dropped, ...garbage]);
  expect((await running.finish()).code).toBe(0);
  expect(router.logs().filter(({ level }) => level === 'error')).toEqual([]);
});
