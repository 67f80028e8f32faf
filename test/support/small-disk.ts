import { onCleanUp, tempDir } from './cleanup.ts';
import { mustRun } from './process.ts';

/** A directory that fills up. */
export async function smallDisk(sizeMiB: number) {
  const root = tempDir();
  await mustRun('mount', ['-t', 'tmpfs', '-o', `size=${sizeMiB}m`, 'small', root]);
  onCleanUp(() => mustRun('umount', ['--lazy', root]));
  return root;
}
