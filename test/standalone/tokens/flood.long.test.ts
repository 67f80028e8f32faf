import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { tokenLimits } from '../../../src/api/router-limits.ts';
import { build } from '../../support/build.ts';
import { tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { newSigningKey, startIssuer } from '../../support/issuer.ts';
import { start, succeeded } from '../../support/process.ts';
import { askForCertificate, logIn } from '../../support/tokens.ts';
import { longBuild, trivial } from '../router/gate.ts';
import { MiB } from '../router/sockets.ts';
import { startTokenRouter } from './routers.ts';

const flooder = fileURLToPath(new URL('flooder.js', import.meta.url));
const peakOf = (pid) => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;

test('while the token port is flooded, builds pass, other addresses log in, and memory stays under its cap', async () => {
  const [fleet, issuer] = await Promise.all([startFleet(), startIssuer()]);
  const options = { newRouter: fleet.newRouter, nodeFlags: ['--max-old-space-size=64'] };
  const router = await startTokenRouter([{ name: 'jobs', oidc: issuer.rule() }], options);
  const job = await logIn(router, issuer.sign());
  const running = await Promise.all(tools.map((tool) => longBuild(job, { tool, buildArgs: { NAME: tool } })));
  const counted = (outcome) => router.metric('bkpool_token_requests_total', { outcome });

  const forged = (await newSigningKey()).sign({ iss: issuer.url, sub: 'job:shop' });
  const flood = start(process.execPath, [flooder, String(router.tokenPort), forged]);
  const seen = async () => (await Promise.all(['bad-token', 'too-many', 'dropped'].map(counted))).every(Boolean);
  await flood.until(seen);
  // Into a second window, so that every kind of junk has been served.
  await flood.until(async () => (await counted('bad-token')) > tokenLimits.rate.perAddress);

  const another = await logIn(router, issuer.sign(), { localAddress: '127.0.0.2' });
  for (const tool of tools)
    await build(another, {
      tool,
      context: { ...trivial, large: Buffer.alloc(32 * MiB), Dockerfile: 'FROM scratch\nCOPY large /' },
    });
  for (const each of running) succeeded(await each.finish());
  expect(flood.hasEnded()).toBe(false);
  await flood.kill();

  expect(peakOf(router.pid())).toBeLessThan(320 * MiB);
  const aboutPort = router.logs().flatMap(({ message }) => (/token|certificate/.test(message) ? message : []));
  expect(aboutPort).toEqual(['taking tokens', 'certificate issued', 'certificate issued']);
  await eventually(async () => (await askForCertificate(router, issuer.sign())).status === 200, { intervalMs: 500 });
});
