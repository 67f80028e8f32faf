/** Builds as a pool's users run them, for telling what an event does to them. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { routeKind } from '../../../src/api/kinds.ts';
import { routeName } from '../../../src/api/route.ts';
import { build, markCacheMount, readFiles, startBuild } from '../build.ts';
import { onCleanUp, tempDir } from '../cleanup.ts';
import { tools, type Endpoint } from '../clients.ts';
import { succeeded } from '../process.ts';
import { kube, nodeIp, unique } from './api.ts';
import { through, type Pool } from './pool.ts';

/** From the last `[pool]` line that names one. */
export function placementOf({ output }: { output: string }) {
  const match = [...output.matchAll(/\[pool\] (\S+): (\S+) \((\w+)\)/g)].at(-1);
  if (!match) throw new Error(`no [pool] line in:\n${output}`);
  const [, key, builder, how] = match;
  return { key, builder, how };
}

/** Starts a build, and resolves once it is in a RUN step that lasts until `finish`. */
export async function holdBuild(
  endpoint: Endpoint,
  { route = unique('long'), meanwhile = 'true', tool = tools[0] } = {},
) {
  let waiting;
  const gate = createServer({ allowHalfOpen: true }, (socket) => (waiting = socket.on('error', () => {})));
  gate.listen(0, nodeIp);
  await once(gate, 'listening');
  onCleanUp(() => gate.close() && waiting?.destroy());

  const dest = tempDir();
  const Dockerfile = `FROM busybox AS step
RUN (${meanwhile}) & nc ${nodeIp} ${gate.address().port} >/answer # ${unique('uncached')}
FROM scratch
COPY --from=step /answer /
`;
  const client = await startBuild(endpoint, {
    route,
    tool,
    context: { Dockerfile },
    args: ['-o', `type=local,dest=${dest}`],
  });
  await client.until(() => waiting !== undefined);
  await client.printed(/\[pool\] \S+: /);

  return {
    ...placementOf({ output: client.output() }),
    done: client.done,
    /** Throws unless the step ran to its end, and its result came back to the client. */
    async finish() {
      waiting.end('released');
      gate.close();
      succeeded(await client.done);
      if (readFiles(dest).answer !== 'released') throw new Error(`the step was cut short:\n${client.output()}`);
    },
  };
}

/** Records a new repo's home, as its first build would have, and waits until every router sends the repo there. */
export async function giveHome(pool: Pool, route: string, builder: string) {
  const metadata = { namespace: pool.namespace, name: routeName(pool.name, route) };
  await kube.create(routeKind, { metadata, spec: { pool: pool.name, key: route, builder } });
  const context = { Dockerfile: 'FROM scratch\nCOPY Dockerfile /' };
  await pool.atEveryRouter(async (pod) => {
    const placement = placementOf(await build(through(pod, pool), { route, context }));
    return placement.builder === builder && placement.how === 'home';
  });
  return route;
}

/** Short builds of several repos, one after another until `stop`. Each takes the certificate that `endpoint` gives then. */
export function startTraffic(
  endpoint: () => Endpoint | Promise<Endpoint>,
  { pauseMs = 2000, repos = 4, tool = tools[0] } = {},
) {
  const outcome = { passed: 0, failures: [] as string[] };
  let stopping = false;
  const running = (async () => {
    for (let count = 0; !stopping; count++) {
      try {
        await markCacheMount(await endpoint(), unique('mark'), { route: `traffic-${count % repos}`, tool });
        outcome.passed += 1;
      } catch (error) {
        outcome.failures.push(`${new Date().toISOString()} ${error.message}`);
      }
      await sleep(pauseMs);
    }
  })();

  async function stop() {
    stopping = true;
    await running;
    return outcome;
  }
  onCleanUp(stop);
  return { outcome, stop };
}

/** Runs the event amid short builds, and fails if any of them does. */
export async function amidBuilds(pool: Pool, event: () => Promise<unknown>, endpoint = () => pool.endpoint()) {
  const traffic = startTraffic(endpoint);
  try {
    await event();
  } finally {
    await traffic.stop();
  }
  expect(traffic.outcome.failures).toEqual([]);
  expect(traffic.outcome.passed).toBeGreaterThan(0);
}
