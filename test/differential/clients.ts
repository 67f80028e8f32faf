/** The clients that build a history's steps, on either side. */
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { readFiles, startBuild } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { startBuildctl, startBuildx } from '../support/clients.ts';
import { eventually } from '../support/eventually.ts';
import { startBuildService } from '../support/library-client.ts';
import { serve } from '../support/network.ts';
import { succeeded } from '../support/process.ts';
import { route } from './project.ts';

/** No build of a history needs a tenth of this, so one that takes longer hangs. */
const patience = { timeoutMs: 120_000, intervalMs: 20 };

/** Gives a maker of gates. Each holds its first request until `open` is called, and lets a retry's through. */
export async function startGate() {
  const first = new Map();
  const server = createServer(async (request, response) => {
    const [path, body] = [request.url.slice(1), await text(request).catch(() => '')];
    if (first.has(path)) response.end();
    else first.set(path, { body, response });
  });
  const host = await serve(server);
  let paths = 0;
  return () => {
    const path = `${paths++}`;
    return {
      url: `http://${host}/${path}`,
      reached: () => first.has(path),
      body: () => first.get(path).body,
      open: () => first.get(path).response.end(),
    };
  };
}

export function newClients(project, newGate) {
  const context = project.dir;
  const started = [];
  const services = new Map();

  const noCacheFlag = ({ noCache }) => (noCache ? ['--no-cache'] : []);
  const flagsOf = (build) => [
    '--output',
    `type=local,dest=${build.dest}`,
    '--secret',
    'id=build,env=BUILD',
    ...noCacheFlag(build),
  ];
  const stock = (endpoint, build) =>
    startBuild(endpoint, { ...build, context, route, args: flagsOf(build), env: build.buildArgs });

  const starters = {
    buildctl: stock,
    buildx: stock,
    'saved LLB'(endpoint, build) {
      const args = ['build', '--local', `context=${context}`, '--opt', `build-arg:BUILDKIT_POOL_ROUTE=${route}`];
      return startBuildctl(endpoint, [...args, ...flagsOf(build)], { env: build.buildArgs, input: project.saved });
    },
    bake(endpoint, build) {
      const env = { ...build.buildArgs, TARGET: build.target, DEST: build.dest };
      return startBuildx(endpoint, ['bake', `--allow=fs.write=${build.dest}`, ...noCacheFlag(build)], {
        cwd: context,
        env,
      });
    },
    async service(endpoint, build) {
      if (!services.has(endpoint)) services.set(endpoint, await startBuildService(endpoint));
      const secrets = { build: build.buildArgs.BUILD };
      return services.get(endpoint).startBuild({ ...build, context, route, secrets, output: build.dest });
    },
  };

  /** Resolves when the client has started, or if the step holds its build, when that is at the gate. */
  async function launch(endpoint, { kind, tool = kind, usesMount = true, noCache }, number) {
    const gateArgument = { begin: 'GATE', lose: 'LAST_GATE' }[kind];
    const [dest, gate] = [tempDir(), gateArgument && newGate()];
    const buildArgs = { BUILD: `${number}`, GATE: '', LAST_GATE: '', ...(gate && { [gateArgument]: gate.url }) };
    const target = usesMount ? 'mounted' : 'layers';
    const client = await starters[tool](endpoint, { tool, dest, buildArgs, target, noCache });
    started.push(client);
    const until = (check) => eventually(() => check() || client.hasEnded(), patience).catch(() => client.kill());
    if (gate) await until(gate.reached);
    if (gate && !gate.reached()) throw new Error(`${tool} never came to its gate:\n${(await client.done).output}`);

    async function finish() {
      gate?.open();
      await until(client.hasEnded);
      const { output, connections = 1 } = succeeded(await client.done);
      if (connections !== 1) throw new Error(`the build service has had to connect ${connections} times`);
      const [files, otherFiles] = (tool === 'bake' ? ['shop', 'web'] : ['.']).map((name) =>
        readFiles(join(dest, name)),
      );
      return { files, otherFiles, leftAtGate: gate?.body(), said: [...new Set(output.match(/\[(\w+ )?pool\].*/g))] };
    }
    return { finish, cancel: () => client.kill('SIGINT') };
  }

  return { launch, kill: () => Promise.all([...started, ...services.values()].map((client) => client.kill())) };
}
