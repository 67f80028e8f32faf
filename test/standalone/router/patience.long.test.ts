/** What takes minutes by its nature. The tests run side by side, and mostly wait. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildFiles, readFiles, startBuild } from '../../support/build.ts';
import { onCleanUp, tempDir } from '../../support/cleanup.ts';
import { startBuildx, tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { longBuild } from './gate.ts';
import { relayTo } from './slow-link.ts';

const minutes = 60_000;

let fleet;
beforeAll(async () => {
  fleet = await startFleet({ builders: 3 });
});

test.concurrent(
  'builds and a bake pass after waiting 3 minutes, behind a build that is silent for as long',
  async () => {
    const { name, address } = fleet.builders[0];
    const router = await fleet.newRouter({ config: { builders: [{ name, address, maxBuilds: 1 }] } });
    const silent = await longBuild(router, { route: 'silent' });
    const cwd = tempDir({
      Dockerfile: 'FROM scratch AS one\nCOPY one /\nFROM scratch AS two\nCOPY two /\n',
      'docker-bake.hcl': ['one', 'two']
        .map((id) => `target "${id}" {\n target = "${id}"\n output = ["out/${id}"]\n}\n`)
        .join(''),
      one: '1',
      two: '2',
    });
    const waiting = await Promise.all([
      ...tools.map((tool) => startBuild(router, { tool, route: tool, context: cwd })),
      startBuildx(router, ['bake', 'one', 'two'], { cwd }),
    ]);
    await eventually(async () => (await router.metric('bkpool_builds_waiting')) === 3);

    await sleep(3 * minutes);
    const results = await Promise.all([silent.finish(), ...waiting.map(({ done }) => done)]);

    expect(results.filter(({ code }) => code !== 0)).toEqual([]);
    expect(readFiles(`${cwd}/out`)).toEqual({ 'one/one': '1', 'two/two': '2' });
    for (const { output } of results.slice(1)) expect(output).toMatch(/waited 1\d\ds; gives up in 4\d\ds/);
  },
);

test.concurrent('a builder that falls silent fails its build within 90 s, by name', async () => {
  const frozen = fleet.builders[1];
  const running = await longBuild(await fleet.newRouter({ builders: [frozen] }), { route: 'shop' });

  const frozenAt = Date.now();
  process.kill(frozen.pid(), 'SIGSTOP');
  const { code, output } = await running.done;

  expect(Date.now() - frozenAt).toBeLessThan(90_000);
  expect(code).not.toBe(0);
  expect(output).toContain('builder b1 stopped answering');
});

test.concurrent(
  "a large context and a large result cross a slow link, for longer than a session's health check allows",
  async () => {
    const router = await fleet.newRouter({ builders: [fleet.builders[2]] });
    const address = await relayTo(router.address, (chunk) => sleep((1000 * chunk.length) / 2 ** 18));
    const text = randomBytes(6 * 2 ** 20).toString('hex');
    const context = { Dockerfile: 'FROM scratch\nCOPY large /\n', large: text };

    const { files } = await buildFiles({ address, tls: router.tls }, { context, route: 'shop' });

    expect(files.large === text).toBe(true);
  },
);

// A lone daemon gives its own start 3 s, which a busy one can miss. A store that is slow to answer has the same effect.
test.concurrent.each(tools)(
  'a build with %s passes, with its output, on a builder that begins it late',
  async (tool) => {
    const store = createServer((request, response) => {
      const isFirstLook = request.url.includes('restype=container');
      setTimeout(() => response.writeHead(isFirstLook ? 200 : 400).end(), isFirstLook ? 8000 : 0);
    }).listen(0, '127.0.0.1');
    onCleanUp(() => store.close().closeAllConnections());
    await once(store, 'listening');
    const url = `http://127.0.0.1:${store.address().port}`;
    const cache = `type=azblob,account_url=${url},account_name=slow,secret_access_key=c2xvdw==,ignore-error=true`;

    const { files, output } = await buildFiles(fleet.router, {
      tool,
      context: { Dockerfile: 'FROM scratch\nCOPY late /\n', late: tool },
      args: [tool === 'buildx' ? '--cache-to' : '--export-cache', cache],
    });

    expect(files).toEqual({ late: tool });
    expect(output).toContain('COPY late /');
  },
);
