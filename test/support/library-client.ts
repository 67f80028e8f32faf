/** A program on BuildKit's Go library, from `dev/tools/buildkit/library-client`. */
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFiles } from './build.ts';
import { tempDir, type Files } from './cleanup.ts';
import type { Endpoint } from './clients.ts';
import { toolPath } from './images.ts';
import { run } from './process.ts';

export type Style = 'solve' | 'definition' | 'gateway' | 'reading';

/** Does not throw when the build fails: look at `code`. */
export async function libraryBuild({ address, tls }: Endpoint, style: Style, context: Files, options: object = {}) {
  const output = tempDir();
  const flags = Object.entries({ addr: address, ...tls, style, output }).map(([name, value]) => `-${name}=${value}`);
  const given = Object.entries(options).map(([name, value]) => `${name}=${value}`);
  const result = await run('library-client', ['build', ...flags, ...given], { cwd: tempDir(context) });
  return { ...result, files: readFiles(output) };
}

/** Saved LLB that runs the script with the context at /src, and gives what it leaves in /out. */
export const savedDefinition = (script: string) => execFileSync('library-client', ['marshal', script]);

/** An image for `# syntax=`, which refuses every build argument but VERSION. */
export function strictFrontend() {
  const rootfs = tempDir({ client: readFileSync(toolPath('library-client')) });
  chmodSync(join(rootfs, 'client'), 0o755);
  return { rootfs, config: { Entrypoint: ['/client', 'frontend'] } };
}
