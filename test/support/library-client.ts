/** A program on BuildKit's Go library, from `dev/tools/buildkit/library-client`. */
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFiles, type BuildOptions } from './build.ts';
import { tempDir, type Files } from './cleanup.ts';
import type { Endpoint } from './clients.ts';
import { toolPath } from './images.ts';
import { run, start, succeeded, type Result } from './process.ts';

export type Style = 'solve' | 'definition' | 'gateway' | 'reading';

const flagsOf = (values: object) => Object.entries(values).map(([name, value]) => `-${name}=${value}`);

/** Does not throw when the build fails: look at `code`. */
export async function libraryBuild({ address, tls }: Endpoint, style: Style, context: Files, options: object = {}) {
  const output = tempDir();
  const flags = flagsOf({ addr: address, ...tls, style, output });
  const given = Object.entries(options).map(([name, value]) => `${name}=${value}`);
  const result = await run('library-client', ['build', ...flags, ...given], { cwd: tempDir(context) });
  return { ...result, files: readFiles(output) };
}

/** Builds the directory `child` from `parent`, whose build has ended by the time that the child's runs a step. */
export async function linkedBuilds({ address, tls }: Endpoint, routes: [parent: string, child: string], files: Files) {
  const output = tempDir();
  const args = ['link', ...flagsOf({ addr: address, ...tls, output }), ...routes];
  succeeded(await run('library-client', args, { cwd: tempDir(files) }));
  return readFiles(output);
}

interface Order extends Pick<BuildOptions, 'context' | 'route' | 'buildArgs' | 'target'> {
  style?: Style;
  noCache?: boolean;
  secrets?: Record<string, string>;
  /** A new directory by default. */
  output?: string;
}

/** A build service, which sends all its builds over one connection. */
export async function startBuildService({ address, tls }: Endpoint) {
  const service = start('library-client', ['serve', ...flagsOf({ addr: address, ...tls })]);
  const announcement = /takes orders at (\S+)\n/;
  await service.printed(announcement);
  const [, url] = announcement.exec(service.output());

  /** `done` also tells how many connections the service has made so far. `kill` cancels this build alone. */
  function startBuild(order: Order) {
    const { context, style = 'gateway', secrets, output = tempDir() } = order;
    const dir = typeof context === 'string' ? context : tempDir(context);
    const options = frontendOptions(order);
    const body = JSON.stringify({ context: dir, contextKey: 'service', style, secrets, output, options });
    const cancelling = new AbortController();
    let ended = false;
    const done: Promise<Result & { connections?: number }> = fetch(url, {
      method: 'POST',
      body,
      signal: cancelling.signal,
    })
      .then((reply) => reply.json())
      .catch((error) => ({ code: null, output: `${error.message}. The service printed:\n${service.output()}` }))
      .then((result) => ({ stdout: '', ...result }))
      .finally(() => (ended = true));
    return {
      done,
      hasEnded: () => ended,
      kill() {
        cancelling.abort();
        return done;
      },
    };
  }

  return {
    startBuild,
    /** Throws if the build fails. */
    async buildFiles(order: Order) {
      const output = tempDir();
      const result = await startBuild({ ...order, output }).done;
      succeeded(result);
      return { ...result, files: readFiles(output) };
    },
    kill: service.kill,
  };
}

function frontendOptions({ route, buildArgs, target, noCache }: Order) {
  const args = Object.entries({ BUILDKIT_POOL_ROUTE: route, ...buildArgs });
  const options = Object.fromEntries(args.map(([name, value]) => [`build-arg:${name}`, value]));
  return { ...options, target, ...(noCache && { 'no-cache': '' }) };
}

/** Saved LLB that runs the script with the context at /src, and gives what it leaves in /out. */
export const savedDefinition = (script: string) => execFileSync('library-client', ['marshal', script]);

/** An image for `# syntax=`, which refuses every build argument but VERSION. */
export function strictFrontend() {
  const rootfs = tempDir({ client: readFileSync(toolPath('library-client')) });
  chmodSync(join(rootfs, 'client'), 0o755);
  return { rootfs, config: { Entrypoint: ['/client', 'frontend'] } };
}
