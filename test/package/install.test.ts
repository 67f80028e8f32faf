/** Installs from npm's registry, so it runs outside the sandbox. The daemons still run inside. */
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.ts';
import { mustRun } from '../support/process.ts';

async function tarball() {
  const dir = tempDir();
  const { stdout } = await mustRun('npm', ['pack', '--silent', '--ignore-scripts', '--pack-destination', dir]);
  return join(dir, stdout.trim().split('\n').at(-1));
}

test.concurrent.each([
  ['the packed tarball', tarball],
  ['a git URL of the last commit', () => `git+file://${process.cwd()}`],
])(
  'npm install of %s gives a bkpool whose router carries a build',
  async (_source, locate) => {
    const cwd = tempDir({ 'package.json': '{}' });
    await mustRun('npm', ['install', '--prefix', cwd, '--no-audit', '--no-fund', await locate()], { cwd });
    const bkpool = join(cwd, 'node_modules/.bin/bkpool');
    expect((await mustRun(bkpool, ['--version'], { cwd })).stdout).toMatch(/^\d+\.\d+\.\d+/);

    const { stdout } = await mustRun('dev/sandbox', ['node', '--import', 'tsx', 'test/package/carry-build.ts', bkpool]);
    expect(stdout).toContain('[pool] packaged');
    expect(stdout).toContain('carried 42');
  },
  900_000,
);
