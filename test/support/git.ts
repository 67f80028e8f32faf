import { join } from 'node:path';
import { tempDir, writeFiles, type Files } from './cleanup.ts';
import { freePort, reach } from './network.ts';
import { mustRun, start } from './process.ts';

const env = { GIT_CONFIG_GLOBAL: '/dev/null', GIT_AUTHOR_DATE: '@0 +0000', GIT_COMMITTER_DATE: '@0 +0000' };
const git = (cwd: string, ...args: string[]) => mustRun('git', args, { cwd, env });

async function commit(dir: string, files: Files) {
  writeFiles(dir, files);
  await git(dir, 'add', '.');
  await git(dir, '-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Change');
}

/** A git checkout with one commit, the same every time, and this `origin`. */
export async function checkout(remote: string, files: Files) {
  const dir = tempDir();
  await git(dir, 'init', '--initial-branch', 'main');
  await git(dir, 'remote', 'add', 'origin', remote);
  await commit(dir, files);
  return dir;
}

/** Serves a repo with the branch `main`, over git's own protocol. */
export async function serveGit(files: Files, ip = '127.0.0.1') {
  const root = tempDir();
  await git(root, 'init', '--bare', '--initial-branch', 'main', 'shop.git');
  const work = await checkout(join(root, 'shop.git'), files);
  await git(work, 'push', 'origin', 'main');

  // Not `git daemon`, whose child would outlive it.
  const daemon = join((await git(root, '--exec-path')).stdout.trim(), 'git-daemon');
  const port = await freePort();
  // Unlike other servers, it would refuse a port on which an earlier test file's connections linger.
  const address = ['--reuseaddr', `--listen=${ip}`, `--port=${port}`];
  await start(daemon, ['--export-all', `--base-path=${root}`, ...address]).until(() => reach(port, ip));
  return {
    url: `git://${ip}:${port}/shop.git`,
    push: (changed: Files) => commit(work, changed).then(() => git(work, 'push', 'origin', 'main')),
  };
}
