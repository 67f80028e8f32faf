import { buildersIn } from '../../retries/results.ts';
import { readFiles, startBuild, type BuildOptions } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import type { Endpoint } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet, type FleetOptions } from '../../support/fleet.ts';
import type { Running } from '../../support/process.ts';
import { newGate } from './gate.ts';

export const withRetries = (retries: number) => ({ routing: { retries, waitForHome: '0s' } });

/** A fleet with `retries: 1`, whose builders are there to be killed. */
export async function startMortalFleet(options: FleetOptions = {}) {
  const fleet = await startFleet({ builders: 2, router: { config: withRetries(1) }, ...options });
  const dead = new Set<(typeof fleet.builders)[number]>();
  const allUp = (router) =>
    eventually(async () => (await router.metric('bkpool_builder_up')) === fleet.builders.length);
  await allUp(fleet.router);

  return {
    ...fleet,
    async kill(name: string, signal?: NodeJS.Signals) {
      const builder = fleet.builders.find((each) => each.name === name);
      dead.add(builder);
      await builder.kill(signal);
    },
    /** Starts those that were killed, and waits until the router has them all. */
    async revive(router = fleet.router) {
      await Promise.all([...dead].map((builder) => dead.delete(builder) && builder.start()));
      await allUp(router);
    },
  };
}

/** Its one file, `result`, is written on both sides of the gate. */
export const gated = ({ wait }: { wait: string }) => ({
  Dockerfile: `FROM busybox AS step
RUN echo before >/result && ${wait} && echo after >>/result
FROM scratch
COPY --from=step /result /
`,
});

export const gatedResult = { result: 'before\nafter\n' };

/** Waits until a build is at the gate on its `count`th builder, and names that. */
export async function atGate(running: Running, gate, count = 1) {
  await running.until(() => buildersIn(running.output()).length >= count && gate.names().length > 0);
  return buildersIn(running.output())[count - 1];
}

/** Starts a build of `gated` into a directory, and waits until its step runs. */
export async function gatedBuild(endpoint: Endpoint, options: Partial<BuildOptions>) {
  const [gate, dest] = [await newGate(), tempDir()];
  const context = tempDir(gated(gate));
  const args = [...(options.args ?? []), '--output', `type=local,dest=${dest}`];
  const running = await startBuild(endpoint, { context, ...options, args });
  return {
    ...running,
    gate,
    context,
    builder: await atGate(running, gate),
    async finish() {
      gate.open();
      return { ...(await running.done), files: readFiles(dest) };
    },
  };
}
