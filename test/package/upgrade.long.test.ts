import { homedir } from 'node:os';
import { tempDir } from '../support/cleanup.ts';
import { mustRun } from '../support/process.ts';
import { onOwnCluster } from './own-cluster.ts';

/** Every release gets a row, and keeps it. */
const releases = [{ version: '0.1.0', commit: '96aa94c346596864113c56e333fcb801acfb31ac' }];

const npmCache = `${process.env.XDG_CACHE_HOME || `${homedir()}/.cache`}/buildkit-pool/npm`;

async function extract(commit: string, ...paths: string[]) {
  const dir = tempDir();
  const archive = `${tempDir()}/source.tar`;
  await mustRun('git', ['archive', '--output', archive, commit, ...paths]).catch((cause) => {
    throw new Error(`this clone lacks the commit ${commit}. If it is shallow, run: git fetch --unshallow`, { cause });
  });
  await mustRun('tar', ['-xf', archive, '-C', dir]);
  return dir;
}

/** The cluster has no route out. It serves `npm ci` from dev/setup's cache, which knows only today's lock file. */
async function cacheDependencies(commit: string) {
  const cwd = await extract(commit, 'package.json', 'package-lock.json');
  const flags = ['--prefer-offline', '--ignore-scripts', '--no-audit', '--no-fund'];
  await mustRun('npm', ['ci', '--prefix', cwd, '--cache', npmCache, ...flags]);
}

test.each(releases)(
  'an upgrade from $version under steady builds loses no build, no warmth and no certificate',
  async ({ version, commit }) => {
    await cacheDependencies(commit);
    await onOwnCluster('upgrade.ts', { OLD_VERSION: version, OLD_SOURCE: await extract(commit) });
  },
  1_800_000,
);
