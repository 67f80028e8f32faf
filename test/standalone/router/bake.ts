import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Ring } from '../../../src/router/fleet/ring.ts';
import { readFiles } from '../../support/build.ts';
import { tempDir, type Files } from '../../support/cleanup.ts';
import { startBuildx, type Endpoint } from '../../support/clients.ts';
import { succeeded } from '../../support/process.ts';

interface Target {
  route: string;
  /** A folder of the project. By default, the one with the target's name. */
  context?: string;
  /** The target that its Dockerfile knows as `parent`. */
  parent?: string;
  secret?: string[];
  output?: string[];
}

/** A bake of all these targets. Each has its name as the argument NAME, and its output in a folder of that name. */
export function newBake(targets: Record<string, Target>, files: Files) {
  const definitions = Object.entries(targets).map(([name, { route, parent, ...rest }]) => [
    name,
    {
      context: name,
      contexts: parent && { parent: `target:${parent}` },
      args: { NAME: name, BUILDKIT_POOL_ROUTE: route },
      output: [`type=local,dest=out/${name}`],
      ...rest,
    },
  ]);
  const definition = { group: { default: { targets: Object.keys(targets) } }, target: Object.fromEntries(definitions) };
  const dir = tempDir({ ...files, 'docker-bake.json': JSON.stringify(definition) });
  const out = join(dir, 'out');

  async function start(endpoint: Endpoint, ...args: string[]) {
    rmSync(out, { recursive: true, force: true });
    mkdirSync(out);
    const running = await startBuildx(endpoint, ['bake', ...args], { cwd: dir });
    return { ...running, done: running.done.then((result) => ({ ...result, files: readFiles(out) })) };
  }

  async function run(endpoint: Endpoint, ...args: string[]) {
    const result = await (await start(endpoint, ...args)).done;
    succeeded(result);
    return result;
  }

  return { dir, start, run };
}

/** Runs one step, and gives what that prints as the file `result`. */
export const printing = (command: string, flags = '') => `FROM busybox AS work
ARG NAME RUN_ID
RUN ${flags} (${command}) >/result
FROM scratch
COPY --from=work /result /
`;

/** A route whose home is `home`, at a router that has these builders and keeps no records. */
export function routeTo(home: string, builders: { name: string }[], prefix: string) {
  const ring = new Ring(builders.map(({ name }) => name));
  for (let count = 0; ; count++) if (ring.choicesFor(`${prefix}-${count}`)[0] === home) return `${prefix}-${count}`;
}

/** Where the `[pool]` lines say that each key went. A bake puts the target's name before `pool`. */
export const announced = (output: string) =>
  Object.fromEntries([...output.matchAll(/pool\] (\S+): (\S+ \(\w+\))/g)].map(([, key, where]) => [key, where]));

/** A router in front of the fleet's first builder, which takes one build. */
export function routerWithOnePlace({ builders: [{ name, address }], newRouter }, routing = {}) {
  return newRouter({ config: { builders: [{ name, address, maxBuilds: 1 }], routing } });
}
