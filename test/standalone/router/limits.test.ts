import { once } from 'node:events';
import { gatewayService, Method } from '../../../src/buildkit/grpc.ts';
import { limits } from '../../../src/api/router-limits.ts';
import { tryBuild } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { buildctl } from '../../support/clients.ts';
import { startFleet } from '../../support/fleet.ts';
import { run } from '../../support/process.ts';
import { trivial } from './gate.ts';
import { MiB, prefix, refusal, socketsTo } from './sockets.ts';

let fleet, router, sockets;
beforeAll(async () => {
  fleet = await startFleet({ router: { nodeFlags: ['--max-old-space-size=256'] } });
  ({ router } = fleet);
  sockets = socketsTo(router);
});
afterEach(() => sockets.closeAll());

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

test('past each limit of a connection comes a refusal that names it', async () => {
  const { session } = sockets;
  expect(await refusal(session(), Method.solve, prefix(17 * MiB))).toContain("over BuildKit's limit of 16 MiB");
  expect(await refusal(session(), Method.solve, prefix(2), Buffer.from([0xff, 0xff]))).toContain('not a valid Solve');
  expect(await refusal(session(), `${gatewayService}Solve`, Buffer.alloc(49 * MiB))).toContain(
    'this connection has 48 MiB',
  );

  const busy = session();
  await once(busy, 'remoteSettings');
  for (let calls = 0; calls < limits.callsPerConnection; calls++) refusal(busy, Method.session);
  expect(await refusal(busy, Method.info, prefix(0))).toContain('8192 calls open');
});
