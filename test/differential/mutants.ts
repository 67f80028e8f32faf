/** Copies of the router, each without one safeguard. They show that the histories can find a fault. */
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempDir } from '../support/cleanup.ts';

const checkout = fileURLToPath(new URL('../..', import.meta.url));

/** Takes replacements for files of the built router, and gives the copy's `bkpool`. */
function routerWith(changes: [file: string, from: string, to: string][]) {
  const root = tempDir();
  cpSync(join(checkout, 'dist'), join(root, 'dist'), { recursive: true });
  for (const name of ['node_modules', 'package.json']) symlinkSync(join(checkout, name), join(root, name));
  for (const [file, from, to] of changes) {
    const path = join(root, 'dist/router', file);
    const parts = readFileSync(path, 'utf8').split(from);
    if (parts.length !== 2) throw new Error(`${file} should have this once, so bring the mutant up to date: ${from}`);
    writeFileSync(path, parts.join(to));
  }
  return join(root, 'dist/main.js');
}

export const mergingMounts = () =>
  routerWith([
    ['hand-over/mounts.js', '!(await this.#remove(name, () => true))', 'false'],
    ['hand-over/scripts.js', '[ -z "$(ls -A /cache)" ] || fail', 'true || fail'],
    ['hand-over/scripts.js', 'exec mv "$@" ../old/', 'true'],
    ['hand-over/scripts.js', 'exec mv "$@" /cache/', 'exec cp -a "$@" /cache/'],
  ]);

export const exportingBesideBuilds = () =>
  routerWith([
    ['remote-cache/background-exports.js', 'async admit(over, builder, name) {', 'async admit() { return;'],
    ['remote-cache/background-exports.js', "began && owed.stop('dropped')", 'began'],
    ['remote-cache/build-export.js', 'return mayStayLoaded(result) ?', 'return true ?'],
  ]);

export const forgettingDeletions = () => routerWith([['hand-over/scripts.js', 'xargs -0 rm -rf', 'xargs -0 true']]);
