import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const tasks: (() => unknown)[] = [];

export function onCleanUp(task: () => unknown) {
  tasks.push(task);
}

/** Ends what the helpers started, last first. Under jest it runs by itself, after each file. */
export async function cleanUp() {
  while (tasks.length > 0) await tasks.pop()();
}

globalThis.afterAll?.(cleanUp);

export type Files = Record<string, string | Uint8Array>;

export function writeFiles(dir: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
}

export function tempDir(files: Files = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'bkpool-'));
  onCleanUp(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  writeFiles(dir, files);
  return dir;
}
