/** The examples for two architectures. As with the others, no CI server runs here, but their shell steps do. */
import { parse } from 'yaml';
import { checkout, poolLines } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { remoteDriverArgs } from '../support/clients.ts';
import { platformsOf } from '../support/images.ts';
import { mustRun, run } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';
import { gitlabVariables, mountedCertificate, readExample, runStep } from './ci-steps.ts';
import { marksByPlatform, startTwoArchitectures } from './groups/pools.ts';

let router, registry, cwd;
beforeAll(async () => {
  registry = await startRegistry({ password: true });
  ({ router } = await startTwoArchitectures({ builder: { registries: [registry] } }));
  cwd = await checkout('https://github.com/acme/shop.git', marksByPlatform);
});

/** With the zeros that the example has before its port. */
const atRouter = (text) => text.replace(/tcp:\/\/[\w.]+:(0*)1234/g, `tcp://127.0.0.1:$1${router.port}`);

async function expectIndex(repository, script, env) {
  const lines = poolLines(await runStep(atRouter(script), { cwd, env })).sort();
  expect(lines).toEqual(['arm0', 'b0'].map((name) => expect.stringContaining(`github.com/acme/shop: ${name}`)));
  expect(await platformsOf(registry, repository, 'abc')).toEqual(['linux/amd64', 'linux/arm64']);
}

test('the Jenkinsfile is valid Groovy, and pushes one index', async () => {
  const file = readExample('jenkins/Jenkinsfile.multi-platform');
  expect(await run('groovyc', ['File.groovy'], { cwd: tempDir({ 'File.groovy': file }) })).toMatchObject({ code: 0 });
  const certs = mountedCertificate(router);
  const step = /sh '''(.*?)'''/s.exec(file)[1].replaceAll('/certs', certs);
  await expectIndex('jenkins', step, { ...registry.loginEnv, IMAGE: `${registry.host}/jenkins`, GIT_COMMIT: 'abc' });
});

test('the GitHub Actions workflow fits the schema, and pushes one index', async () => {
  const file = 'github-actions/multi-platform.yml';
  await mustRun('check-jsonschema', ['--builtin-schema', 'vendor.github-workflows', `examples/${file}`]);
  const [setUp, last] = parse(readExample(file)).jobs.image.steps.slice(-2);
  // What the login and setup actions leave behind.
  const env = { ...registry.loginEnv, BUILDX_CONFIG: tempDir(), BUILDX_BUILDER: 'pool' };
  for (const [index, { endpoint, platforms }] of [setUp.with, ...parse(setUp.with.append)].entries()) {
    const node = ['--platform', platforms, ...remoteDriverArgs({ ...router, address: atRouter(endpoint) })];
    await mustRun('buildx', ['create', '--name', 'pool', ...(index > 0 ? ['--append'] : []), ...node], { env });
  }
  await expectIndex('github', last.run, { ...env, IMAGE: `${registry.host}/github`, GITHUB_SHA: 'abc' });
});

test('the GitLab job fits the schema, and pushes one index', async () => {
  const file = 'gitlab/multi-platform.yml';
  await mustRun('check-jsonschema', ['--builtin-schema', 'vendor.gitlab-ci', `examples/${file}`]);
  const script = parse(readExample(file))['image-build'].script.join('\n');
  await expectIndex('gitlab', script, gitlabVariables(router, registry));
});
