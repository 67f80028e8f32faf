/** `npm run release` and `npm version` want a clean checkout, which the one under test need not be. */
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './cleanup.ts';
import { mustRun, run, type ProcessOptions } from './process.ts';

export const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

/** Keeps the developer's own settings, such as signing, out of the tests. */
const gitEnv = {
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_AUTHOR_NAME: 'test',
  GIT_AUTHOR_EMAIL: 'test@example.com',
  GIT_COMMITTER_NAME: 'test',
  GIT_COMMITTER_EMAIL: 'test@example.com',
};

/** A new repo whose one commit has this checkout's files as they are now. */
export async function committedCopy() {
  const dir = tempDir();
  const inCopy = ({ env }: ProcessOptions = {}) => ({ cwd: dir, env: { ...gitEnv, ...env } });
  const git = async (...args: string[]) => (await mustRun('git', args, inCopy())).stdout.trim();

  const { stdout } = await mustRun('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of stdout.split('\0').filter(existsSync)) cpSync(file, join(dir, file));
  await git('init', '--initial-branch', 'main');
  await git('remote', 'add', 'origin', 'https://git.example.com/buildkit-pool.git');
  await git('add', '--all');
  await git('commit', '--message', 'Copy');

  const npm = (args: string[], options?: ProcessOptions) => run('npm', ['--silent', ...args], inCopy(options));
  return {
    dir,
    git,
    npm,
    read: (file: string) => readFileSync(join(dir, file), 'utf8'),
    release: (args: string[], options?: ProcessOptions) =>
      npm(['run', 'release', '--', ...args], { env: { DOCKER_CONFIG: tempDir(), ...options?.env } }),
  };
}
