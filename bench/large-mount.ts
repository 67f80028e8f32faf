import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../test/support/cleanup.ts';

const [files, perDirectory] = [50_000, 25];
export const fileBytes = Math.ceil(2 ** 30 / files);

/** A context whose build fills the cache mount /c with its `tree`: 1 GiB that does not compress, in 50,000 files. */
export function largeMountContext() {
  const context = tempDir({
    Dockerfile: 'FROM busybox\nRUN --mount=target=/context --mount=type=cache,target=/c cp -a /context/tree /c\n',
  });
  for (let index = 0; index < files; index++) {
    const directory = join(context, 'tree', `package-${Math.floor(index / perDirectory)}`);
    mkdirSync(directory, { recursive: true });
    writeFileSync(join(directory, `file-${index}`), randomBytes(fileBytes));
  }
  return context;
}
