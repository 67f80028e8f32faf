import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import tls from 'node:tls';
import { Method } from '../../../src/buildkit/grpc.ts';
import { limits } from '../../../src/router/limits.ts';
import { build, tryBuild } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { buildctl } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { run } from '../../support/process.ts';
import { longBuild, trivial } from './gate.ts';

const MiB = 2 ** 20;

let fleet, router, secureContext;
beforeAll(async () => {
  fleet = await startFleet({ router: { nodeFlags: ['--max-old-space-size=256'] } });
  ({ router } = fleet);
  secureContext = contextOf(router.tls);
});

const sockets = [];
const closeAll = () => sockets.splice(0).forEach((socket) => socket.destroy());
afterEach(closeAll);

const kept = (socket) => (sockets.push(socket), socket.on('error', () => {}));
const closed = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));
const contextOf = (files) =>
  tls.createSecureContext(Object.fromEntries(Object.entries(files).map(([name, path]) => [name, readFileSync(path)])));
const plain = () => kept(net.connect(router.port, '127.0.0.1'));
const secure = (context = secureContext) =>
  kept(tls.connect({ host: '127.0.0.1', port: router.port, secureContext: context }));
const session = (context) =>
  kept(http2.connect('https://router', { createConnection: () => secure(context), maxSessionMemory: 256 }));

async function openMany(count) {
  for (let opened = 0; opened < count; opened += 100) {
    await Promise.all(Array.from({ length: Math.min(100, count - opened) }, () => once(secure(), 'secureConnect')));
  }
}

/** Opens a call, and gives the message with which the router refuses it. */
function refusal(client, method, ...chunks) {
  const call = client.request({ ':method': 'POST', ':path': method, 'content-type': 'application/grpc' });
  call.on('error', () => {}).resume();
  for (const chunk of chunks) call.write(chunk);
  return new Promise((resolve) => {
    const see = ({ 'grpc-message': message }) => message && resolve(decodeURIComponent(message));
    call.on('response', see).on('trailers', see);
  });
}

function prefix(length) {
  const bytes = Buffer.alloc(5);
  bytes.writeUInt32BE(length, 1);
  return bytes;
}

describe('a client is refused, and told why,', () => {
  const refused = async (endpoint) => {
    const { code, output } = await tryBuild(endpoint, { context: trivial });
    expect(code).not.toBe(0);
    return output;
  };

  test('with no certificate', async () => {
    const { code, output } = await run('buildctl', ['--addr', router.address, '--tlscacert', router.tls.ca, 'du']);
    expect(code).not.toBe(0);
    expect(output).toContain("no certificate from this pool's CA was shown");
  });

  test("with another pool's certificate, though its CA has the same name", async () => {
    const { cert, key } = await (await newAuthority('clients')).client('intruder');
    expect(await refused({ ...router, tls: { ...router.tls, cert, key } })).toContain('"intruder" is not trusted');
    await router.logged({ message: 'client refused', client: 'intruder', reason: 'untrusted' });
  });

  test('with an expired certificate', async () => {
    const tls = await fleet.authority.client('lapsed', { now: new Date(Date.now() - 60_000), lifetimeMs: 30_000 });
    expect(await refused({ ...router, tls })).toMatch(/"lapsed" expired at \d{4}-/);
    await router.logged({ message: 'client refused', client: 'lapsed', reason: 'expired' });
  });

  test('with a certificate that is for servers', async () => {
    expect(await refused({ ...router, tls: await fleet.authority.server('server') })).toContain('INVALID_PURPOSE');
  });
});

test('plain TCP is refused', async () => {
  expect((await buildctl({ address: router.address }, ['du'])).code).not.toBe(0);
  expect(await router.metric('bkpool_refusals_total', { reason: 'handshake' })).toBeGreaterThan(0);
});

test('past each limit comes a refusal that names it', async () => {
  expect(await refusal(session(), Method.solve, prefix(17 * MiB))).toContain("over BuildKit's limit of 16 MiB");
  expect(await refusal(session(), Method.solve, prefix(2), Buffer.from([0xff, 0xff]))).toContain('not a valid Solve');
  expect(await refusal(session(), Method.session, Buffer.alloc(49 * MiB))).toContain('this connection has 48 MiB');

  const busy = session();
  await once(busy, 'remoteSettings');
  for (let calls = 0; calls < limits.callsPerConnection; calls++) refusal(busy, Method.session);
  expect(await refusal(busy, Method.info, prefix(0))).toContain('1024 calls open');
  closeAll();

  await eventually(async () => (await router.metric('bkpool_connections')) === 0);
  await openMany(limits.connectionsPerClient);
  await eventually(async () => (await router.metric('bkpool_connections')) === limits.connectionsPerClient);
  expect(await refusal(session(), Method.info, prefix(0))).toContain('this client has 2000 connections');
  await build(await router.as('another'), { context: trivial });
});

test('honest builds pass while garbage, stalled handshakes, idle connections and huge messages arrive', async () => {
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
