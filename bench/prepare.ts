/** Gathers, once, what the workloads named, or all, need. The only part of the benchmarks that uses the network. */
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFiles } from '../test/support/build.ts';
import { cleanUp } from '../test/support/cleanup.ts';
import { busybox } from '../test/support/images.ts';
import { prepared, workloads } from './workloads.ts';

const chosen = process.argv.slice(2);

for (const { name, additions, add, download, toolchain } of workloads) {
  if (chosen.length > 0 && !chosen.includes(name)) continue;
  const [source, home] = [new URL(`workloads/${name}`, import.meta.url).pathname, join(prepared, name)];
  const stamp = createHash('sha256')
    .update(JSON.stringify([readFiles(source), additions]))
    .digest('hex');
  if (existsSync(`${home}/stamp`) && readFileSync(`${home}/stamp`, 'utf8') === stamp) continue;
  console.error(`gathering the packages and the toolchain of ${name}`);

  for (const [index, addition] of [undefined, ...additions].entries()) {
    const dir = join(home, String(index));
    rmSync(dir, { recursive: true, force: true });
    cpSync(addition ? join(home, String(index - 1)) : source, dir, { recursive: true });
    if (addition) add(dir, addition);
    download(dir, `${home}/packages`);
  }

  const root = `${home}/toolchain`;
  rmSync(root, { recursive: true, force: true });
  cpSync(busybox().rootfs, root, { recursive: true, verbatimSymlinks: true });
  mkdirSync(`${root}/usr/bin`, { recursive: true });
  symlinkSync('/bin/busybox', `${root}/usr/bin/env`);
  toolchain(root);
  writeFileSync(`${home}/stamp`, stamp);
}
await cleanUp();
