/** The router's own HTTP/2 is held to what buildkitd's does, by the conformance tool h2spec. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { onCleanUp } from '../support/cleanup.ts';
import type { Endpoint } from '../support/clients.ts';
import { startFleet } from '../support/fleet.ts';
import { freePort } from '../support/network.ts';
import { run } from '../support/process.ts';

/** h2spec cannot show a client certificate. Gives a port at which it needs none. */
async function tunnelTo({ address, tls: files }: Endpoint) {
  const pems = Object.entries(files).map(([name, path]) => [name, readFileSync(path)]);
  const secureContext = tls.createSecureContext(Object.fromEntries(pems));
  const target = { host: '127.0.0.1', port: Number(new URL(address).port), secureContext, ALPNProtocols: ['h2'] };
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = tls.connect(target).setNoDelay();
    near.on('error', () => {}).on('close', () => far.destroy());
    // A socket that closes with bytes unread is reset, and h2spec would lose the last frames.
    far.on('error', () => {}).on('close', () => near.end().resume());
    near.pipe(far).pipe(near);
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close());
  return port;
}

/** Each case that fails waits for its timeout, so these run side by side. */
const sections = ['generic', 'hpack', ...[3, 4, 5, 6, 7, 8].map((chapter) => `http2/${chapter}`)];

/** The cases that ran, with ids such as `http2/6.5.2/1`. */
async function h2spec(port: number, ids: string[], timeoutSeconds: number) {
  const target = ['--host', '127.0.0.1', '--port', `${port}`];
  const { stdout } = await run('h2spec', [...target, '--strict', '--timeout', `${timeoutSeconds}`, ...ids]);
  const [suite] = ids[0].split('/');
  const cases = [];
  let section;
  for (const line of stdout.split(/^Failures:/m)[0].split('\n')) {
    section = /^ +([\d.]+)\. /.exec(line)?.[1] ?? section;
    const [, mark, number, title] = /([✔×]) (\d+): (.*)/.exec(line) ?? [];
    if (mark) cases.push({ id: `${suite}/${section}/${number}`, title, passed: mark === '✔' });
  }
  return cases;
}

test('the router passes every case that buildkitd passes', async () => {
  const { builders, router } = await startFleet();
  const [daemonPort, routerPort] = [await tunnelTo(builders[0]), await tunnelTo(router)];

  async function compare(section: string) {
    // A busy machine can only take cases off this list. The router then has time to spare for each.
    const required = (await h2spec(daemonPort, [section], 1)).filter(({ passed }) => passed);
    const ids = required.map(({ id }) => id);
    return { required, actual: ids.length > 0 ? await h2spec(routerPort, ids, 15) : [] };
  }
  const results = await Promise.all(sections.map(compare));

  const required = results.flatMap((result) => result.required);
  expect(required.length).toBeGreaterThan(100);
  expect(results.flatMap((result) => result.actual)).toEqual(required);
  expect(router.logs().filter(({ level }) => level === 'error')).toEqual([]);
});
