import { run } from '../support/process.ts';

/**
 * Runs a file of on-node/ on a new cluster, which has neither the chart nor its CRDs. Those files are not named
 * `*.test.ts`, so that jest finds them only here.
 */
export async function onOwnCluster(file: string, env: Record<string, string> = {}) {
  const jest = ['--selectProjects', 'package', '--verbose', '--testMatch', `**/on-node/${file}`];
  const { code, output } = await run('dev/cluster', ['run', 'npm', 'run', '--silent', 'jest', '--', ...jest], { env });
  if (code !== 0) throw new Error(`on-node/${file} failed:\n${output}`);
}
