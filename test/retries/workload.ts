/** Builds that stand still at a chosen moment, so that their builder can be ended just there. For any pool. */
import { randomBytes, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import fc from 'fast-check';
import { newGate } from '../standalone/router/gate.ts';
import { meteredPort } from '../standalone/router/slow-link.ts';
import { readFiles, startBuild } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { startBuildx, type Endpoint } from '../support/clients.ts';
import { digestOf, type RegistryAccess } from '../support/images.ts';
import { succeeded } from '../support/process.ts';
import { buildersIn, digestsOf, pushedFiles, retryLine } from './results.ts';

const phases = ['upload', 'step', 'push', 'export'] as const;
const clients = ['buildctl', 'buildx', 'bake'] as const;

export interface Moment {
  phase: (typeof phases)[number];
  client: (typeof clients)[number];
  /** How far into the phase. */
  percent: number;
}

/** Each dozen has every phase with every client. */
export function momentsOf(seed: number, count: number): Moment[] {
  const pairs = phases.flatMap((phase) => clients.map((client) => ({ phase, client })));
  const options = { seed, numRuns: count, unbiased: true };
  const order = fc.sample(fc.shuffledSubarray(pairs, { minLength: pairs.length }), options).flat();
  return fc.sample(fc.integer({ min: 5, max: 95 }), options).map((percent, index) => ({ ...order[index], percent }));
}

/** Random, so no transfer of the context or the result is shorter than this, compressed or not. */
const randomSize = 3 * 2 ** 20;
const steps = ['first', 'second', 'third'];

function projectOf(name: string, { phase, client, percent }: Moment, wait: string) {
  const data = Object.fromEntries(
    Array.from({ length: 24 }, (_, index) => [
      `data/${index % 4}/${index}`,
      randomBytes(randomSize / 24).toString('base64'),
    ]),
  );
  const held = phase === 'step' && steps[Math.floor((percent / 100) * steps.length)];
  const base = `RUN mkdir /out && echo ${name} >/out/log`;
  const Dockerfile = [
    client === 'bake' ? 'FROM base AS work' : `FROM busybox AS work\n${base}`,
    'COPY data /out/data',
    ...steps.map((step) => `RUN echo ${step} >>/out/log${step === held ? ` && ${wait}` : ''}`),
    'RUN sha256sum </out/data/0/0 >/out/sum',
    'FROM scratch',
    'COPY --from=work /out /',
  ].join('\n');
  const sum = `${digestOf(data['data/0/0']).slice('sha256:'.length)}  -\n`;
  return {
    context: tempDir({ ...data, Dockerfile, 'base/Dockerfile': `FROM busybox\n${base}` }),
    expected: { ...data, sum, log: [name, ...steps, ''].join('\n') },
  };
}

function startClient(endpoint: Endpoint, { client }: Moment, context: string, route: string, output: string) {
  if (client !== 'bake') return startBuild(endpoint, { tool: client, context, route, args: ['--output', output] });
  const args = { BUILDKIT_POOL_ROUTE: route };
  const target = {
    base: { context: 'base', args },
    default: { contexts: { base: 'target:base' }, args, output: [output] },
  };
  return startBuildx(endpoint, ['bake', '--file', '-'], { cwd: context, input: JSON.stringify({ target }) });
}

/** For one build at a time. `ip` is an address of ours that builders can reach. */
export async function startWorkload(pool: Endpoint, registry: RegistryAccess, ip?: string) {
  const [toPool, toRegistry] = [await meteredPort(pool.address), await meteredPort(`tcp://${registry.host}`, ip)];
  const endpoint = { address: toPool.address, tls: pool.tls, serverName: new URL(pool.address).hostname };

  /** Resolves when the build stands still at that moment. */
  return async function holdAt(moment: Moment, route?: string) {
    const [name, gate] = [randomUUID(), await newGate(ip)];
    const key = route ?? name;
    const { context, expected } = projectOf(name, moment, gate.wait);
    const bytes = (randomSize * moment.percent) / 100;
    const stalls = {
      upload: () => toPool.stallAfter(bytes, 'requests'),
      push: () => toRegistry.stallAfter(bytes, 'requests'),
      export: () => toPool.stallAfter(bytes, 'replies'),
    };
    let stalled = false;
    void stalls[moment.phase]?.().then(() => (stalled = true));

    const pushes = moment.phase === 'push' || (moment.phase !== 'export' && moment.percent % 2 === 0);
    const output = pushes
      ? `type=image,name=${new URL(toRegistry.address).host}/${name},push=true,registry.insecure=true`
      : 'type=local,dest=result';
    const running = await startClient(endpoint, moment, context, key, output);
    const release = () => [toPool.resume(), toRegistry.resume(), gate.open()];
    await running
      .until(() => (stalled || gate.names().length > 0) && buildersIn(running.output()).length > 0)
      .catch((error) => {
        release();
        throw error;
      });
    const [builder] = buildersIn(running.output());

    return {
      builder,
      /** Lets it go on. Throws unless it passes with the right result, and says whether it had to start again. */
      async finish() {
        release();
        const { output: printed } = succeeded(await running.done);
        const files = pushes ? await pushedFiles(registry, name) : readFiles(join(context, 'result'));
        expect(digestsOf(files)).toEqual(digestsOf(expected));
        return { retried: printed.includes(retryLine(builder, key)) };
      },
    };
  };
}

export type Outcome = Moment & { retried?: boolean; failure?: string };

/** One build after another. `end` is to resolve when that builder is gone. A failure does not stop those after it. */
export async function interruptEach(
  moments: Moment[],
  holdAt: Awaited<ReturnType<typeof startWorkload>>,
  { ready, end }: { ready: () => Promise<unknown>; end: (builder: string) => Promise<unknown> },
) {
  const outcomes: Outcome[] = [];
  for (const moment of moments) {
    await ready();
    try {
      const held = await holdAt(moment);
      await end(held.builder);
      outcomes.push({ ...moment, ...(await held.finish()) });
    } catch (error) {
      outcomes.push({ ...moment, failure: error.message });
    }
  }
  return outcomes;
}

/** A table of how many builds started again and passed, out of how many. */
export function tallyOf(outcomes: Outcome[]) {
  const cell = (phase, client) => {
    const these = outcomes.filter((outcome) => outcome.phase === phase && outcome.client === client);
    return `${these.filter(({ retried }) => retried).length}/${these.length}`;
  };
  const rows = [['', ...clients], ...phases.map((phase) => [phase, ...clients.map((client) => cell(phase, client))])];
  return rows.map((row) => row.map((text) => text.padEnd(10)).join('')).join('\n');
}
