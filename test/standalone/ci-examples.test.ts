/** No CI server runs here. Each example is linted, and its own shell steps run against a pool. */
import { resolve } from 'node:path';
import { parse } from 'yaml';
import { checkout } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { buildxEnv } from '../support/clients.ts';
import { startFleet } from '../support/fleet.ts';
import { mustRun, run } from '../support/process.ts';
import { startRegistry } from '../support/registry.ts';
import { gitlabVariables, mountedCertificate, readExample as read, runStep as runStepIn } from './ci-steps.ts';

const Dockerfile = 'FROM busybox AS api\nRUN touch /api\nFROM busybox AS worker\nRUN touch /worker';

let router, registry, cwd;
beforeAll(async () => {
  registry = await startRegistry({ password: true });
  ({ router } = await startFleet({ builder: { registries: [registry] } }));
  cwd = await checkout('https://github.com/acme/shop.git', { Dockerfile });
});

const runStep = (script, env) => runStepIn(script, { cwd, env });

test('both Jenkinsfiles are valid Groovy', async () => {
  const files = {
    'Declarative.groovy': read('jenkins/Jenkinsfile'),
    'Scripted.groovy': read('jenkins/Jenkinsfile.scripted'),
  };
  expect(await run('groovyc', Object.keys(files), { cwd: tempDir(files) })).toMatchObject({ code: 0 });
});

test.each(['Jenkinsfile', 'Jenkinsfile.scripted'])('%s pushes a commit from Bitbucket', async (file) => {
  const certs = mountedCertificate(router);
  const step = /sh '''(.*?)'''/s.exec(read(`jenkins/${file}`))[1].replace('/certs', certs);
  const repository = file.toLowerCase();
  const env = {
    ...registry.loginEnv,
    BUILDKIT_HOST: router.address,
    IMAGE: `${registry.host}/${repository}`,
    GIT_URL: 'ssh://git@bitbucket.example.com:7999/web/shop.git',
  };

  expect(await runStep(step, { ...env, GIT_COMMIT: 'merged' })).toContain('[pool] bitbucket.example.com/web/shop');
  if (file.endsWith('scripted')) await runStep(step, { ...env, GIT_COMMIT: 'proposed', CHANGE_ID: '17' });
  expect(await registry.tags(repository)).toEqual(['merged']);
});

test('the GitHub Actions workflow fits the schema, and pushes', async () => {
  await mustRun('check-jsonschema', [
    '--builtin-schema',
    'vendor.github-workflows',
    'examples/github-actions/image.yml',
  ]);
  const { steps } = parse(read('github-actions/image.yml')).jobs.image;
  // What the login and setup actions leave behind.
  const env = { ...registry.loginEnv, ...(await buildxEnv(router)) };
  const output = await runStep(steps.at(-1).run, { ...env, IMAGE: `${registry.host}/github`, GITHUB_SHA: 'abc' });
  expect(output).toContain('[pool] github.com/acme/shop');
  expect(await registry.tags('github')).toEqual(['abc']);
});

test('the GitLab job fits the schema, logs in, and pushes', async () => {
  await mustRun('check-jsonschema', ['--builtin-schema', 'vendor.gitlab-ci', 'examples/gitlab/gitlab-ci.yml']);
  const output = await runStep(parse(read('gitlab/gitlab-ci.yml'))['image-build'].script.join('\n'), {
    BUILDKIT_HOST: router.address,
    ...gitlabVariables(router, registry),
    CI_PROJECT_URL: 'https://gitlab.com/acme/web/shop',
  });
  expect(output).toContain('[pool] gitlab.com/acme/web/shop');
  expect(await registry.tags('gitlab')).toEqual(['abc']);
});

test('the bake file pushes both of its images', async () => {
  const env = { ...registry.loginEnv, ...(await buildxEnv(router)), IMAGE: `${registry.host}/bake`, TAG: 'abc' };
  const output = await runStep(`docker buildx bake --file '${resolve('examples/bake/docker-bake.hcl')}' --push`, env);
  expect(output).toContain('pool] github.com/acme/shop');
  expect([await registry.tags('bake/api'), await registry.tags('bake/worker')]).toEqual([['abc'], ['abc']]);
});
